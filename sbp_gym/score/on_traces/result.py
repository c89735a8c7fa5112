"""A policy's figures on a trace."""

from dataclasses import InitVar, asdict, dataclass, field, replace
from typing import NamedTuple

from sbp_gym.support.arrays import Floats
from sbp_gym.support.files import Document


class History(NamedTuple):
    """One run's course over time, as means over equal periods, for drawing.

    Attributes:
        edges: (periods + 1,) the times at which the periods begin and end.
        servers: (periods,) the mean number of active servers.
        cost: (periods,) the mean total contention of those servers.
        load: (periods,) the mean load of the resource that is most in demand, in servers.
    """

    edges: Floats
    servers: Floats
    cost: Floats
    load: Floats


@dataclass(frozen=True, kw_only=True)
class Replay:
    """One policy's results from playing a whole trace, starting with an empty cluster.

    Where jobs are resampled, they are means over several seeds, and the peak is the highest. With
    ``learn_from``, they are of the part that is scored, but for ``moves``.

    Attributes:
        policy: the policy's label.
        servers: the mean number of active servers.
        peak_servers: the most servers that were active at once.
        cost: the mean measured contention for each active server. Under "forbidden", it is the
            share of time overloaded.
        budget: the most that ``cost`` may be; None under "forbidden".
        within_budget: whether the cost, and the moves, are at most 1.02 times their budgets.
        jobs: the number of jobs that were played.
        oracle: whether the policy was told any of the future, such as true peaks in place of
            requests.
        setting: what calibration chose, if it did: the value of the option ``price`` for index
            and clairvoyant, ``fraction`` for limit-fraction, and ``limit`` for the others.
        load_bound: a lower bound on the mean servers of any policy within budget, from the trace's
            load. It is None if the cost is "overload".
        predicted_servers: the servers that the scenario's LP predicts at this load, if there is a
            scenario. It is not a bound on the trace.
        notes: what was read, skipped or made up, and what looks wrong.
        load: the mean load of the resource that is most in demand, in servers.
        peak_load: the highest load of any resource, in servers. It can exceed ``peak_servers``,
            since the budget is a mean. It is the trace's own times ``scale``, even where arrivals
            are made up.
        busiest_hour_load: the highest mean load over any hour, measured as ``peak_load`` is.
        worst_hour_cost: the highest ``cost`` of any hour. None for a policy that steps an env,
            whose totals cannot be read at set times, and for a trace of over 20,000 hours.
        oversized_jobs: how many of the trace's jobs use or ask for more than a server has.
        made_up: whether ``lifetime`` or ``scale`` made up the jobs.
        warnings: why not to size a fleet by these figures, if there is a reason.
        moves: the number of moves made for each job placed.
        move_budget: the number of moves allowed for each job placed.
        invalid_actions: the share of the policy's actions that were masked, if it acts through an
            env.
        servers_by_seed: the mean servers of each seed's run.
        cost_by_seed: the cost of each seed's run.
        intervals: the 95% intervals of ``servers`` and ``cost``, if there are several seeds.
        baseline: the figures of the policy that savings are counted against, if there is one.
        fallback: where there is a baseline, and no policy that can be deployed kept the budget:
            the figures of one that keeps it at a setting found in hindsight, if any does.
        error: why the policy failed, in a replay with a ``timeout``; or else None. The servers,
            their peak and the cost of a failed policy are infinite.

    Examples:
        >>> import sbp_gym
        >>> (row,) = sbp_gym.replay(sbp_gym.record_trace(horizon=20), "bursty", "reserve")
        >>> row.cost, row.oracle
        (0.0, True)
    """

    policy: str
    servers: float
    peak_servers: int
    cost: float
    budget: float | None
    within_budget: bool
    jobs: int
    oracle: bool
    setting: float | None
    load_bound: float | None
    predicted_servers: float | None
    notes: tuple[str, ...] = field(repr=False)
    load: float = 0.0
    peak_load: float = 0.0
    busiest_hour_load: float = 0.0
    worst_hour_cost: float | None = None
    oversized_jobs: int = 0
    made_up: bool = False
    warnings: tuple[str, ...] = field(default=(), repr=False)
    moves: float = 0.0
    move_budget: float = 0.0
    invalid_actions: float = field(default=0.0, repr=False)
    servers_by_seed: tuple[float, ...] = field(default=(), repr=False)
    cost_by_seed: tuple[float, ...] = field(default=(), repr=False)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict, repr=False, hash=False)
    baseline: "Replay | None" = field(default=None, repr=False)
    fallback: "Replay | None" = field(default=None, repr=False)
    history: History | None = field(default=None, repr=False, compare=False)
    error: str | None = None
    ownership: InitVar[object] = None  # Ignored. Release 0.3.0 took this argument.

    def to_dict(self) -> Document:
        """Return every field but ``history``, as a dict for JSON.

        Only a policy that failed has the key "error", and None in place of its figures.
        """
        fields = asdict(replace(self, baseline=None, fallback=None, history=None))
        del fields["history"]
        if self.error is None:
            del fields["error"]
        else:
            fields |= dict.fromkeys(["servers", "peak_servers", "cost", "moves"])
        for name, other in (("baseline", self.baseline), ("fallback", self.fallback)):
            if other:
                fields[name] = other.to_dict()
                del fields[name]["notes"], fields[name]["baseline"], fields[name]["fallback"]
        return fields
