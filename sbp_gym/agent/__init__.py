"""Learned agents as policies. Only ``network`` and ``saved`` need the ``rl`` extra."""

from pathlib import Path

from sbp_gym.agent.sb3 import model_policy
from sbp_gym.errors import require_extra
from sbp_gym.files import PathLike
from sbp_gym.policies import Policy
from sbp_gym.scenario import ScenarioLike, load_scenario

SHIPPED = Path(__file__).parent / "shipped"

__all__ = ["SHIPPED", "load_agent", "model_policy"]


def load_agent(agent: PathLike, scenario: ScenarioLike = "bursty") -> Policy:
    """A trained agent, as a policy.

    Args:
        agent: the folder that ``train`` saved it in, or "ppo" for a shipped one.
        scenario: says which shipped agent is meant.

    Example:
        >>> import sbp_gym
        >>> sbp_gym.load_agent("ppo", "sticky")
        <policy ppo>
    """
    require_extra("rl")
    from sbp_gym.agent.saved import saved_agent, shipped_agent

    return shipped_agent(load_scenario(scenario)) if agent == "ppo" else saved_agent(agent)
