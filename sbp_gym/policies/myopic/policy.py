"""The policy ``myopic``, which always takes the cheapest placement."""

from typing import NamedTuple

from sbp_gym.cluster import TabulatedCluster, choose
from sbp_gym.cluster.phase_moves import phase_to_lift
from sbp_gym.policies.base import Policy
from sbp_gym.policies.moves.thresholds import TableMover, usual_offers
from sbp_gym.policies.myopic.costs import PlacementCosts, price_placements, server_in
from sbp_gym.workload import Job
from sbp_gym.world import Start


class Myopic(Policy):
    """The policy that puts each job where it adds least rent and contention, if no more jobs came.

    It is told the rates at which jobs change and leave, but nothing of the arrivals or of the LP.
    Where moves are allowed, it considers the same jobs that an env would propose.
    """

    name = "myopic"
    moves = True

    def on_configurations(self, start: Start) -> "_TakesCheapest":
        costs = PlacementCosts.of(start.scenario, start.r, start.cluster.totals[0], start.aim)
        mover = TableMover(usual_offers(start.scenario.configurations))
        return _TakesCheapest(costs, mover)


class _TakesCheapest(NamedTuple):
    """The dispatcher of ``myopic``. Its mover says which running jobs to consider for a move."""

    costs: PlacementCosts
    mover: TableMover

    def choose(self, cluster: TabulatedCluster, job: Job) -> int:
        amounts, best = self.costs.amounts, 0
        for position in range(price_placements(self.costs, cluster, job.phase)):
            best = position if amounts[position] < amounts[best] else best
        return server_in(cluster, self.costs.rows[best])

    def rehome(self, cluster: TabulatedCluster, job: Job) -> int:
        return choose(self, cluster, job)

    def phase_to_lift(self, cluster: TabulatedCluster, server: int) -> int:
        return phase_to_lift(self.mover, cluster, server)
