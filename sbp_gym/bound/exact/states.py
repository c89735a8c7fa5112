"""The numbering of a cluster's states, and the table of what one more server makes of each.

States are ordered by their number of jobs. Those with equally many are ordered by the row of their
last server's configuration, then by that of the one before it, and so on. So a state's number is a
sum with one term for each server, and no state is ever stored or searched for.
"""

from dataclasses import dataclass

import numpy as np

from sbp_gym.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Numbering:
    """The tables from which a state's number is worked out, given its servers.

    Go through the servers in the order of ``rows``, counting their jobs. For each, add
    ``offsets[jobs so far, its position in rows]``. Finally add ``firsts[jobs]``.

    Attributes:
        rows: (listed,) the configurations that states are made of, as rows of the scenario's table.
            The empty ones come first, and are not counted in a state.
        jobs: (listed,) the number of jobs in each.
        firsts: (cut-off + 2,) the first state with each number of jobs. The last entry is the
            number of states.
        offsets: (cut-off + 1, listed) how many states with exactly that many jobs are made only of
            earlier configurations.
    """

    rows: Ints
    jobs: Ints
    firsts: Ints
    offsets: Ints

    @classmethod
    def of(cls, rows: Ints, jobs: Ints, cut_off: int) -> "Numbering":
        """Number the states of up to ``cut_off`` jobs. ``jobs`` must be in ascending order."""
        # Column k counts the states made of the first k configurations.
        made_of = np.zeros((cut_off + 1, len(rows) + 1), np.int64)
        made_of[0] = 1
        for total in range(1, cut_off + 1):
            fits = np.flatnonzero((jobs > 0) & (jobs <= total))
            made_of[total, fits + 1] = made_of[total - jobs[fits], fits + 1]
            made_of[total] = made_of[total].cumsum()
        firsts = np.append(0, made_of[:, -1].cumsum())
        return cls(rows, jobs, firsts, np.ascontiguousarray(made_of[:, :-1]))

    @property
    def cut_off(self) -> int:
        return len(self.offsets) - 1

    @property
    def size(self) -> int:
        """The number of states."""
        return int(self.firsts[-1])

    def holding(self, jobs: int) -> slice:
        """The states with exactly this many jobs."""
        return slice(self.firsts[jobs], self.firsts[jobs + 1])


class StateTable:
    """A table of the state that results from adding a server in any configuration to any state.

    An event changes one server, and leaves the *rest* of the cluster alone. So if it turns
    configuration a into b, it takes the state "rest and a" to "rest and b", for every rest.

    Configurations are given by their position in ``numbering.rows``. Adding an empty one leaves a
    state as it is.
    """

    def __init__(self, numbering: Numbering) -> None:
        self.numbering = numbering
        jobs, firsts = numbering.jobs, numbering.firsts
        # Each configuration has an entry for every rest that leaves room for it under the cut-off.
        lengths = firsts[numbering.cut_off - jobs + 1]
        self._starts = lengths.cumsum() - lengths
        self._joined = np.zeros(lengths.sum(), np.int32)
        self._copies = np.ones(lengths.sum(), np.int16)
        # Each state is an earlier one, its parent, with its last server added.
        self._last = np.zeros(numbering.size, np.int32)
        self._parent = np.zeros(numbering.size, np.int32)
        for empty in np.flatnonzero(jobs == 0):
            self._joined[self._starts[empty] :][: numbering.size] = np.arange(numbering.size)
        for held in range(numbering.cut_off):
            self._extend(held)

    def _extend(self, held: int) -> None:
        """Fill in the table for the rests with ``held`` jobs, given that for all smaller ones."""
        jobs, firsts, offsets = self.numbering.jobs, self.numbering.firsts, self.numbering.offsets
        added = np.flatnonzero((jobs > 0) & (jobs <= self.numbering.cut_off - held))[:, None]
        rests = np.arange(firsts[held], firsts[held + 1])
        last, total = self._last[rests], held + jobs[added]
        comes_last = added >= last
        # If the added server does not come last, add it to the parent, and put the last one back.
        with_parent = self._starts[added] + self._parent[rests]
        before_last = np.where(comes_last, rests, self._joined[with_parent])
        new_last = np.maximum(added, last)
        position = before_last - firsts[total - jobs[new_last]]
        joined = firsts[total] + offsets[total, new_last] + position
        entries = self._starts[added] + rests
        self._joined[entries] = joined
        self._copies[entries] = self._copies[with_parent] + (added == last)
        self._last[joined[comes_last]] = new_last[comes_last]
        self._parent[joined[comes_last]] = before_last[comes_last]

    def transitions(self, old: Ints, new: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        """Every way in which a server can go from a configuration in ``old`` to that in ``new``.

        For each way, return its position in those arrays, the state before, the state after, and
        how many servers of the state before are in the old configuration.
        """
        jobs = np.maximum(self.numbering.jobs[old], self.numbering.jobs[new])
        lengths = self.numbering.firsts[self.numbering.cut_off - jobs + 1]
        change = np.repeat(np.arange(len(old), dtype=np.int32), lengths)
        rests = np.arange(len(change)) - np.repeat(lengths.cumsum() - lengths, lengths)
        before, after = self._starts[old][change] + rests, self._starts[new][change] + rests
        return change, self._joined[before], self._joined[after], self._copies[before]

    def summed(self, amounts: Floats) -> Floats:
        """(states,) the sum over each state's servers of an amount for each configuration."""
        sums = np.zeros(self.numbering.size)
        for jobs in range(1, self.numbering.cut_off + 1):
            states = self.numbering.holding(jobs)
            sums[states] = sums[self._parent[states]] + amounts[self._last[states]]
        return sums
