"""A training run: stages of MaskablePPO, each followed by validation and a checkpoint."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from sbp_gym.agent.features import placement_features
from sbp_gym.agent.network import policy_class
from sbp_gym.agent.recipe import Recipe, load_recipe
from sbp_gym.agent.saved import (
    FORMAT_VERSION,
    claim,
    read_arrays,
    saved_agent,
    write_arrays,
)
from sbp_gym.agent.weights import policy_of
from sbp_gym.bound import lower_bound
from sbp_gym.policies import Policy
from sbp_gym.scenario import Scenario, ScenarioLike, load_scenario, to_document
from sbp_gym.scenario.generated import asks_for_random
from sbp_gym.score import Result
from sbp_gym.support.errors import InputError, check_integer, check_scale
from sbp_gym.support.files import (
    Document,
    PathLike,
    blame,
    check_path,
    write_json,
)
from sbp_gym.support.progress import Report, progress_bar
from sbp_gym.training.evolution import train_generalist
from sbp_gym.training.ppo.checkpoint import (
    History,
    load_checkpoint,
    resume_from,
    save_checkpoint,
    weights_of,
)
from sbp_gym.training.ppo.curve import learning_curve
from sbp_gym.training.ppo.events import EventLog
from sbp_gym.training.ppo.task import Task
from sbp_gym.training.ppo.validation import merit, spending, validate, with_gains

_TRAINING_SEEDS = 2**30
"""The lowest seed used in training. It is far above those that people score with, which stay
unseen."""
_EARLY_ROLLOUTS = 0, 1, 2, 3, 5
"""The numbers of rollouts after which the first stage also validates, for the learning curve."""
_LIBRARIES = "sbp-gym", "gymnasium", "numpy", "torch", "stable-baselines3", "sb3-contrib"
"""The packages whose versions are recorded in agent.json."""


def train_agent(
    scenario: ScenarioLike,
    out: PathLike,
    r: float = 100,
    *,
    seed: int = 0,
    recipe: PathLike | None = None,
    steps: int | None = None,
    progress: bool = True,
) -> Policy:
    """Train with MaskablePPO, save the best checkpoint in ``out``, and return it as a policy.

    If ``out`` holds this same run, it is resumed. Any other contents are an error.

    Args:
        scenario: a built-in name, a TOML file or a Scenario. Or "random", for one agent that plays
            every scenario. That is trained by an evolution strategy, at many scales, and takes no
            recipe.
        out: the run's folder.
        r: the scale at which checkpoints are validated. "random" has scales of its own.
        seed: decides the training jobs, and the first weights.
        recipe: a TOML file of settings. By default, those of agents/default.toml.
        steps: overrides the recipe's number of steps.
        progress: show a bar on stderr.

    Examples:
        >>> import sbp_gym
        >>> sbp_gym.train_agent("bursty", "my-agent", steps=8192)  # Too few to learn much.
        <policy my-agent>
    """
    r, folder = check_scale(r), check_path("out", out)
    seed = check_integer("seed", seed, least=0)
    if asks_for_random(scenario):
        if recipe is not None:
            raise InputError("a recipe is for PPO, and random scenarios are trained on without it")
        return train_generalist(folder, r, seed, steps, progress)
    scenario = load_scenario(scenario)
    settings = Recipe() if recipe is None else load_recipe(recipe)
    settings = settings if steps is None else replace(settings, steps=steps)
    lower_bound(scenario, progress=progress)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # It is as fast for networks this small, and reproducible.
    try:
        task = Task(scenario, settings)
        with blame(out):
            run = {"scenario": to_document(scenario), "r": r, "seed": seed}
            claim(folder, FORMAT_VERSION, _LIBRARIES, run | {"recipe": asdict(settings)})
        with progress_bar(progress) as report:
            _run(folder, task, scenario, r, seed, settings, report)
    finally:
        torch.set_num_threads(threads)
    return saved_agent(out)


def _run(
    folder: Path,
    task: Task,
    scenario: Scenario,
    r: float,
    seed: int,
    recipe: Recipe,
    report: Report,
) -> None:
    """Train the stages that the folder does not hold yet, and write the agent and its history."""
    checkpoint = folder / "checkpoint.npz"
    # history.json is written last, so it marks a run that has finished.
    if (folder / "weights.npz").exists() and (folder / "history.json").exists():
        return
    model = _new_model(task, scenario, recipe, _stage_seed(seed, 0))
    resume_from(model, task.reset())
    with blame(folder):
        history = load_checkpoint(checkpoint, model, task) if checkpoint.exists() else []
    rollouts = math.ceil(recipe.steps / (recipe.envs * recipe.rollout))
    stages = min(recipe.checkpoints, rollouts)

    earlier: History = []

    def on_step(*_: object) -> bool:
        # Most of the learning comes before the first checkpoint, so the curve needs more points.
        steps = model.num_timesteps - recipe.envs
        if not history and steps / (recipe.envs * recipe.rollout) in _EARLY_ROLLOUTS:
            agent = policy_of("agent", weights_of(model), recipe, scenario)
            earlier.append(
                _entry(steps, [validate(agent, scenario, recipe.validation_scales[0] * r)])
            )
        report("training", model.num_timesteps / (rollouts * recipe.envs * recipe.rollout))
        return True

    with closing(Logger(None, [EventLog(folder / "tensorboard")])) as logger:
        model.set_logger(logger)
        for stage in range(len(history), stages):
            # Each stage is seeded afresh, so a resumed run draws what an unbroken one would.
            set_random_seed(_stage_seed(seed, stage + 1))
            model.lr_schedule = _constant(recipe.learning_rate * (1 - stage / stages))
            end = rollouts * (stage + 1) // stages * recipe.envs * recipe.rollout
            model.learn(
                end - model.num_timesteps,
                on_step,
                reset_num_timesteps=False,
                use_masking=recipe.masks,
            )
            agent = policy_of("agent", weights_of(model), recipe, scenario)
            results = [validate(agent, scenario, scale * r) for scale in recipe.validation_scales]
            history.append(_entry(end, results) | ({} if history else {"earlier": earlier}))
            for key in ("score", "spending"):
                logger.record(f"validation/{key}", history[-1][key])
            logger.dump(end)
            if history[-1] is _best(history):
                write_arrays(folder / "weights.npz", weights_of(model))
            save_checkpoint(checkpoint, model, task, history)
    if recipe.large_scale:
        best = read_arrays(folder / "weights.npz")
        write_arrays(folder / "weights.npz", with_gains(best, recipe, scenario, r))
    peers = [
        validate(name, scenario, recipe.validation_scales[0] * r)
        for name in ("index", "best-fit-tuned", "jrs")
    ]
    learning_curve(history, _best(history), peers, folder / "learning-curve.png")
    write_json(folder / "history.json", {"format_version": FORMAT_VERSION, "history": history})


def _constant(rate: float) -> Callable[[float], float]:
    return lambda _progress: rate


def _stage_seed(seed: int, stage: int) -> int:
    """The random seed for one stage of a run, between _TRAINING_SEEDS and twice that."""
    return _TRAINING_SEEDS + int(np.random.default_rng([seed, stage]).integers(_TRAINING_SEEDS))


def _new_model(task: Task, scenario: Scenario, recipe: Recipe, seed: int) -> MaskablePPO:
    kind, options = policy_class(recipe.network, placement_features(scenario, recipe.lp_features))
    if recipe.network == "scorer":
        options |= {"has_cycle": bool(scenario.period), "has_moves": bool(scenario.move_budget)}
    return MaskablePPO(
        kind,
        task,
        policy_kwargs=options,
        n_steps=recipe.rollout,
        batch_size=recipe.batch_size,
        n_epochs=recipe.epochs,
        gamma=recipe.discount,
        gae_lambda=recipe.gae_lambda,
        ent_coef=recipe.entropy,
        seed=seed,
        device="cpu",
    )


def _entry(steps: int, results: list[Result]) -> Document:
    """One entry of a run's history, from the validation results at each of the recipe's scales.

    "score" and "spending" are those of the first scale, and are plotted. "merit" covers all scales.
    """
    return {
        "steps": steps,
        "score": results[0].score,
        "spending": spending(results[0]),
        "scores": [result.score for result in results],
        "merit": merit(results),
    }


def _best(history: History) -> Document:
    return min(history, key=lambda entry: entry["merit"])
