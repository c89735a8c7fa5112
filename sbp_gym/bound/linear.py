"""Linear equations in (αI − Q), for a Markov chain's generator Q and a discount rate α.

Two problems have this matrix. The discounted cost to go, v, of a cost rate c solves (αI − Q) v = c.
The distribution x long after a start s solves x (αI − Q) = α s, if α is tiny. The matrix is then
nearly singular, and it may have 200,000 rows.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sbp_gym.support.arrays import Floats, Ints
from sbp_gym.support.jit import inlined, kernel

_DIRECT_UP_TO = 800
"""The most rows for which the equations are solved by sparse LU, and not by iteration."""
_ITERATIONS = 60
"""The most iterations of BiCGSTAB before it is restarted."""
_PASSES = (1, 1, 2, 4, 8, 8, 16, 16, 32, 32)
"""The passes of the preconditioner in each iteration, for each restart of BiCGSTAB.

More passes help with chains that drift a long way.
"""
_PRECISION = 1e-14
"""The residual that the iteration aims for, relative to the largest term in the equations."""
_SHIFT_PER_DISCOUNT, _LARGEST_SHIFT = 1e5, 0.1
"""The preconditioner's pivots are shifted by this multiple of the discount rate, up to this cap.
The matrix is nearly singular, so they could otherwise come close to zero.
"""
_RESIDUAL_SLACK = 10
"""An answer is accepted within this factor of the goal, since BiCGSTAB stops by its own estimate of
the residual.
"""
_WORK_ROWS = 7
"""The vectors that ``_bicgstab`` works in."""


class _System(NamedTuple):
    """A sparse matrix plus the rank-one term left rightᵀ, with its preconditioner, for kernels.

    ``starts``, ``columns`` and ``entries`` are the matrix in compressed sparse row form.
    ``middles`` locates each row's diagonal entry, and ``inverse_pivots`` are those of its
    incomplete LU.
    """

    starts: Ints
    middles: Ints
    columns: Ints
    entries: Floats
    inverse_pivots: Floats
    left: Floats
    right: Floats


class Equations:
    """Solves linear equations in (αI − Q), for a Markov chain's generator Q and a discount rate α.

    Small systems are factored. Large ones are iterated, since a factorisation fills in badly with
    many phases. A chain is ``closed`` if the rows of Q sum to zero.

    If the chain is ``closed``, the matrix is nearly singular along the constant vector. The
    iteration lifts that direction with a rank-one term, whose effect is easy to undo.

    A caller that checks the answer itself may give a ``tolerance``. An iteration then stops at that
    residual, and if it cannot get there it returns its best answer and is never factored.
    """

    def __init__(
        self, chain: sparse.csr_array, discount: float, *, closed: bool, tolerance: float = 0.0
    ) -> None:
        self._matrix = sparse.csr_array(discount * sparse.eye_array(chain.shape[0]) - chain)
        self._discount, self._closed = discount, closed
        self._tolerance = tolerance
        self._direct = chain.shape[0] <= _DIRECT_UP_TO

    def values(self, flow: Floats, guess: Floats) -> Floats:
        """(states,) the discounted cost to go, given each state's cost per unit time, ``flow``.

        An iteration starts from ``guess``.
        """
        answer = None
        if not self._direct:
            ones = np.full(len(flow), float(self._closed))
            if self._closed:
                guess = guess - guess.mean() + np.median(flow - self._matrix @ guess)
            answer = self._iterate(self._matrix, ones, ones / len(flow), flow, guess)
            if answer is not None and self._closed:
                answer = answer + answer.mean() / self._discount
        return np.asarray(self._factors.solve(flow) if answer is None else answer)

    def settle(self, start: Floats) -> Floats:
        """The distribution of a closed chain long after ``start``."""
        answer = None
        if not self._direct:
            answer = self._iterate(self._transposed, start, np.ones(len(start)), start, start)
        shares = (self._factors.solve(start, "T") if answer is None else answer).clip(min=0)
        return np.asarray(shares / shares.sum())

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self._matrix.T)

    @cached_property
    def _factors(self) -> Any:
        # A diagonally dominant matrix needs no pivoting, which keeps the ordering's low fill.
        options = {"SymmetricMode": True}
        return splu(self._matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)

    @cached_property
    def _inverse_pivots(self) -> Floats:
        """One over each pivot of the diagonal incomplete LU, shared by the matrix's transpose."""
        pairs = self._matrix * self._transposed
        pivots = self._matrix.diagonal() + min(_SHIFT_PER_DISCOUNT * self._discount, _LARGEST_SHIFT)
        _eliminate(
            pairs.indptr.astype(np.uint32), pairs.indices.astype(np.uint32), pairs.data, pivots
        )
        return np.asarray(1 / pivots)

    def _iterate(
        self, matrix: sparse.csr_array, left: Floats, right: Floats, target: Floats, guess: Floats
    ) -> Floats | None:
        """Solve (matrix + left rightᵀ) x = target by restarted BiCGSTAB, from ``guess``.

        If that fails with no tolerance given, return None, and use the factorisation from then on.
        """
        matrix.sort_indices()
        size, diagonal = len(target), matrix.diagonal()
        starts, columns = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
        rows = np.repeat(np.arange(size), np.diff(starts))
        middles = np.flatnonzero(rows == columns).astype(np.uint32)
        system = _System(starts, middles, columns, matrix.data, self._inverse_pivots, left, right)
        rng, answer, best, least = np.random.default_rng(0), guess.copy(), guess, np.inf
        for passes in _PASSES:  # The method's own residual drifts from the true one.
            residual = target - matrix @ answer - left * (right * answer).sum()
            error = np.abs(residual).max()
            if error < least:
                best, least, remaining = answer, error, residual
            goal = _PRECISION * max(np.abs(diagonal * best).max(), np.abs(target).max())
            if least <= max(_RESIDUAL_SLACK * goal, self._tolerance):
                return best
            answer, work = best.copy(), np.zeros((_WORK_ROWS, size))
            work[0], work[1] = remaining, rng.random(size)
            _bicgstab(system, answer, work, passes, max(goal, self._tolerance / 2))
        if self._tolerance:
            return best
        self._direct = True
        return None


@kernel
def _eliminate(starts: Ints, columns: Ints, products: Floats, pivots: Floats) -> None:
    """Turn a matrix's diagonal into the pivots of its incomplete LU, in place.

    ``products`` holds each a[i, j] a[j, i], in compressed sparse row form.
    """
    for row in range(len(pivots)):
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] < row:
                pivots[row] -= products[entry] / pivots[columns[entry]]


@kernel
def _bicgstab(system: _System, answer: Floats, work: Floats, passes: int, goal: float) -> None:
    """Improve ``answer`` in place by van der Vorst's BiCGSTAB, until the residual is ``goal``.

    ``work`` has seven rows: the residual, the shadow residual and five of zeros.

    scipy's version takes the first residual as the shadow, and breaks down when that is as sparse
    as ours.
    """
    residual, shadow, direction, direction_image = work[0], work[1], work[2], work[3]
    step, image, scratch = work[4], work[5], work[6]
    overlap = alpha = omega = 1.0
    for _ in range(_ITERATIONS):
        overlap, previous = _dot(shadow, residual), overlap
        beta = overlap / previous * alpha / omega
        for row in range(len(answer)):
            direction[row] = residual[row] + beta * (direction[row] - omega * direction_image[row])
        _apply(system, passes, direction, step, direction_image, scratch)
        alpha = overlap / _dot(shadow, direction_image)
        if not np.isfinite(alpha) or _move(answer, residual, alpha, step, direction_image) <= goal:
            return
        _apply(system, passes, residual, step, image, scratch)
        omega = _dot(image, residual) / _dot(image, image)
        if not np.isfinite(omega) or _move(answer, residual, omega, step, image) <= goal:
            return


@inlined
def _apply(
    system: _System, passes: int, vector: Floats, step: Floats, image: Floats, scratch: Floats
) -> None:
    """Precondition ``vector`` into ``step``, and multiply that by the system into ``image``."""
    starts, middles = system.starts, system.middles
    columns, entries = system.columns, system.entries
    inverse_pivots, left, right = system.inverse_pivots, system.left, system.right
    for row in range(len(step)):
        step[row] = image[row] = 0.0
    for _ in range(passes):
        for row in range(len(step)):
            total = vector[row] - image[row]
            for entry in range(starts[row], middles[row]):
                total -= entries[entry] * scratch[columns[entry]]
            scratch[row] = total * inverse_pivots[row]
        for row in range(len(step) - 1, -1, -1):
            total = 0.0
            for entry in range(middles[row] + 1, starts[row + 1]):
                total += entries[entry] * scratch[columns[entry]]
            scratch[row] -= total * inverse_pivots[row]
            image[row] += total
        for row in range(len(step)):
            step[row] += scratch[row]
            for entry in range(starts[row], middles[row] + 1):
                image[row] += entries[entry] * scratch[columns[entry]]
    lift = _dot(right, step)
    for row in range(len(step)):
        image[row] += lift * left[row]


@inlined
def _move(answer: Floats, residual: Floats, length: float, step: Floats, image: Floats) -> float:
    """Add ``length`` × ``step`` to ``answer``, update the residual, and return its max norm."""
    largest = 0.0
    for row in range(len(answer)):
        answer[row] += length * step[row]
        residual[row] -= length * image[row]
        largest = max(largest, abs(residual[row]))
    return largest


@inlined
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for row in range(len(first)):
        total += first[row] * second[row]
    return total
