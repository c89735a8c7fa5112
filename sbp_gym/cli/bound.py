"""``sbp-gym bound``."""

import sbp_gym
from sbp_gym.cli.common import Json, Scale, ScenarioName, print_json, show, working

_ROWS = 10


def bound(scenario: ScenarioName = "bursty", r: Scale = 100, as_json: Json = False) -> None:
    """Solve the LP for the fewest servers possible within budget."""
    from sbp_gym.terminal import add_row, new_table

    with working():
        model = sbp_gym.load_scenario(scenario)
        solution = sbp_gym.lower_bound(model, r)
    table = model.configurations
    if as_json:
        print_json(
            {
                "scenario": model.name,
                "r": solution.r,
                "lower_bound": solution.servers,
                "configurations": len(table),
                "budget": model.budget,
                "budget_price": solution.budget_price,
                "move_budget": model.move_budget,
                "move_price": solution.move_price,
                "period": model.period,
                "phase_prices": dict(
                    zip(model.phases, solution.phase_prices.tolist(), strict=True)
                ),
                "residuals": solution.residuals._asdict(),
            }
        )
        return
    shares = solution.occupancy / solution.occupancy.sum()
    likeliest = new_table([], [*model.phases, *model.capacity, "servers"])
    for row in (-shares).argsort(kind="stable")[:_ROWS]:
        if shares[row] >= 0.0005:
            loads = (f"{load:.0%}" for load in table.load[row])
            add_row(likeliest, *table.counts[row], *loads, f"{shares[row]:.1%}")
    prices = f"budget price η = {solution.budget_price:.6g}"
    if model.move_budget:
        prices += f", move price γ = {solution.move_price:.6g}"
    checked = f"checked to {max(*solution.residuals, 1e-16):.0e}"
    if model.period:
        checked = f"within {solution.residuals.gap:.2%} of a fluid solution"
    show(
        f"{model.name} at r = {r:,.10g}: the lower bound is {solution.servers:,.9g} servers",
        f"{len(table):,} configurations, {prices}, {checked}\n",
        "The optimum's likeliest configurations (jobs by phase, load, share of servers):\n",
        likeliest,
    )
