"""What all compiled policies share.

A *policy* holds options. Started on a cluster, it makes a *dispatcher*: the arrays and the compiled
methods that choose servers during one run.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, Self, cast

import gymnasium

from sbp_gym.cluster import Accounting, Cluster, Dispatcher, MeasuredDispatcher, TabulatedDispatcher
from sbp_gym.cluster.python_runner import PythonChooser
from sbp_gym.support.errors import InputError
from sbp_gym.world import MeasuredStart, Start

Driver = Callable[[], int]
"""A function that returns a policy's action for the job that is waiting in an env."""
NOT_RESET = "call policy.reset(env) after each env.reset()"


class _Drivable(Protocol):
    """An env that can play a compiled policy one step at a time."""

    def driver_for(self, policy: "Policy") -> Driver: ...


class CalibrationRange(NamedTuple):
    """An option that trades servers for contention, and the range that calibration searches.

    Calibration replays a trace with many fixed values of the option, to find the best in hindsight.

    Attributes:
        option: the option's name, such as "limit" or "price".
        tightest: the end of the range that gives the least contention.
        loosest: the end that gives the fewest servers.
    """

    option: str
    tightest: float
    loosest: float


class Policy(ABC):
    """A compiled rule that chooses a server for each job.

    Get one from ``make_policy``, ``PriorityPolicy``, ``ScorePolicy`` or ``JRS``.

    Attributes:
        name: the policy's label in results.
        measured: whether on a trace the policy goes by measured load, and not by configurations.

    Examples:
        >>> import sbp_gym
        >>> env = sbp_gym.SBPEnv("bursty", start="empty")
        >>> policy = sbp_gym.make_policy("best-fit")
        >>> observation, info = env.reset(seed=0)
        >>> policy.reset(env)
        >>> policy(observation, info)  # The cluster is empty, so it opens a server.
        0
    """

    name: str
    measured = False
    listens: ClassVar[bool] = False
    """Whether, on configurations, the policy keeps its own record of the cluster, and so must be
    shown every event.
    """
    calls_python: ClassVar[bool] = False
    """Whether the policy has a ``python_chooser``, which makes each of its decisions slower."""
    moves = False
    """Whether the policy has a rule for moving running jobs, in runs that allow moves."""
    calibration_range: CalibrationRange | None = None
    """The option that calibration may vary, or None if the policy has no such option."""
    setting: float | str = 1.0
    """The value of the option that trades servers for contention: a number, or "tuned"."""
    due = math.inf
    """The simulated time at which ``review`` should next be called; inf for never."""
    _driver: Driver | None = None

    def reset(self, env: gymnasium.Env[Any, Any]) -> None:
        """Take over an environment's cluster as it is now. Call it after each ``env.reset``."""
        self._driver = cast(_Drivable, env.unwrapped).driver_for(self)

    def __call__(self, observation: object, info: object) -> int:
        """Return the action for the job that is waiting in the env that was given to ``reset``."""
        if self._driver is None:
            raise InputError(NOT_RESET)
        return self._driver()

    @abstractmethod
    def on_configurations(self, start: Start) -> TabulatedDispatcher:
        """Make the dispatcher for one run in which servers are described by configuration."""

    def on_load(self, start: MeasuredStart) -> MeasuredDispatcher:
        """Make the dispatcher for one run in which servers are described by measured load."""
        raise InputError(f"{self.name} works on configurations, and not on measured load")

    def python_chooser(self, dispatcher: Dispatcher) -> PythonChooser | None:
        """The function that picks each server, if this dispatcher leaves that to Python."""
        return None

    def with_setting(self, setting: float) -> Self:
        """A copy of the policy, with the option in ``calibration_range`` fixed at this value."""
        policy = copy.copy(self)
        policy.setting = setting
        return policy

    def is_oracle(self, has_requests: bool) -> bool:
        """Whether the policy is told anything of the future when it plays a trace.

        ``has_requests`` says whether the trace states its jobs' requests. If it does not, each
        job's true peak stands in for its request, so a policy that reads requests becomes an
        oracle.
        """
        return False

    def review(self, dispatcher: Dispatcher, cluster: Cluster[Accounting]) -> Dispatcher:
        """Do work that compiled code cannot, such as solving an LP, when the time ``due`` comes.

        Return the dispatcher that the run should go on with.
        """
        return dispatcher

    def counters(self, dispatcher: Dispatcher) -> dict[str, float]:
        """The policy's own statistics of a run, by name, each summed over its decisions.

        The entry "decisions" holds the number of decisions. Most policies report nothing.
        """
        return {}

    def __repr__(self) -> str:
        return f"<policy {self.name}>"
