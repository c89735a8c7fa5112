"""The fixed features that describe each possible placement to the scorer network."""

import numpy as np

from sbp_gym.bound import lower_bound
from sbp_gym.policies.draining import added
from sbp_gym.policies.index.by_prices.tables import to_go_without_arrivals
from sbp_gym.scenario import Scenario
from sbp_gym.support.arrays import Array, Floats

CONTENTION, REGRET = 0, -4
"""The positions of two placement features: the contention that the placement adds, and its regret
in the LP. The second exists only if the features from the LP are included."""
_MOST_REGRET = 10
"""The cap on a placement's regret, in units of the LP's total price for each arrival."""
_LOG_REGRET_UNIT, _TANH_REGRET_UNIT = 0.02, 0.01
"""The regrets at which the two features of regret begin to flatten, in the same units. The
logarithm still ranks large regrets, while the tanh mostly tells none from some."""


def placement_features(scenario: Scenario, from_lp: bool) -> Floats:
    """Describe putting a job of each phase on a server in each configuration.

    The result has the shape (phases, configurations, features). In order, the features are:

    - the contention and the priced server time that the job adds, if no more jobs come;
    - the job's phase, one-hot;
    - the server's job counts, its loads and whether it is empty, each before and after;
    - the server's type, one-hot without the first type;
    - with ``from_lp``, the placement's regret in the LP on two scales, and the regret of holding
      the configuration before and after.
    """
    table, phases = scenario.configurations, len(scenario.phases)
    after = table.add.T.clip(min=0)
    to_go = to_go_without_arrivals(scenario)
    draining, contention = (added(scenario, one) / scenario.price_unit for one in to_go)

    def before_and_after(values: Array) -> list[Floats]:
        return [np.broadcast_to(values, after.shape), values[after]]

    columns = [np.log1p(contention.clip(min=0) / scenario.cost_unit), draining]
    columns += [np.broadcast_to(row[:, None], after.shape) for row in np.eye(phases)]
    for values in (*table.counts.T / table.counts.max(), *table.load.T, table.is_empty):
        columns += before_and_after(values)
    for later_type in range(1, table.types):
        columns.append(np.broadcast_to(table.server_type == later_type, after.shape).astype(float))
    if from_lp:
        bound = lower_bound(scenario, 1)
        regret = bound.placement_regret.T * scenario.arrival_rates.sum() / bound.price
        columns += [
            np.log1p(regret.clip(max=_MOST_REGRET) / _LOG_REGRET_UNIT),
            np.tanh(regret / _TANH_REGRET_UNIT),
        ]
        columns += before_and_after(np.tanh(bound.holding_regret / table.price))
    return np.stack(columns, axis=-1).astype(np.float32)
