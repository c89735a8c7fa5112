"""Turns trained networks into policies that can be scored like any other.

An *agent* is a network that maps an env's observation to a score, or *logit*, for each action. It
may come from ``train``, Stable-Baselines3, a torch module or an ONNX file. Calling it from Python
for each decision is slow. So a network of plain layers (linear, tanh and ReLU) is copied into
arrays and *compiled*: run inside the simulator's kernel.

- A *slot* is one number of an observation.
- A network's *head* is its last, linear layer, which gives the logits.
- The *scorer* is the network that ``train`` uses by default, and a *recipe* holds a run's settings.

Start with ``compiled``, which plays such a network. ``saved`` and ``weights`` load our own agents,
``sb3`` those of Stable-Baselines3, and ``foreign`` any others. ``generalist`` is the network of an
agent that plays every scenario. ``spaces`` works out which environment an agent is for. Only
``network``, which defines the scorer for training, needs torch in order to be imported.
"""

from pathlib import Path

from sbp_gym.agent import generalist
from sbp_gym.agent.saved import SHIPPED, saved_agent, shipped_agent, shipped_generalist
from sbp_gym.agent.sb3 import model_policy
from sbp_gym.policies import Policy, learned
from sbp_gym.policies.registry import SHIPPED_NAMES
from sbp_gym.scenario import ScenarioLike, load_scenario
from sbp_gym.support.files import PathLike

__all__ = ["SHIPPED", "SHIPPED_NAMES", "holds_an_agent", "load_agent", "model_policy"]


def holds_an_agent(folder: Path) -> bool:
    """Whether ``train`` has saved an agent of any kind in this folder."""
    return (folder / "agent.json").is_file() or learned.is_saved_in(folder)


def load_agent(agent: PathLike, scenario: ScenarioLike = "bursty") -> Policy:
    """Load a trained agent, as a policy that ``evaluate``, ``compare`` or ``replay`` can take.

    Args:
        agent: the folder that ``train`` saved it in; or "ppo", "generalist" or "learned" for a
            shipped one.
        scenario: the scenario whose shipped "ppo" agent is wanted. Other agents ignore it.

    Examples:
        >>> import sbp_gym
        >>> sbp_gym.load_agent("ppo", "sticky")
        <policy ppo>
    """
    if agent == "ppo":
        return shipped_agent(load_scenario(scenario))
    if agent == generalist.NAME and not holds_an_agent(Path(agent)):
        return shipped_generalist()
    if agent == "learned" and not Path(agent).is_dir():
        return learned.shipped()
    return learned.saved(agent) if learned.is_saved_in(agent) else saved_agent(agent)
