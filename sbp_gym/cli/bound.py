"""``sbp-gym bound``: solving and showing a scenario's lower bound."""

from dataclasses import asdict

import sbp_gym
from sbp_gym.cli.common import Json, Scale, ScenarioName, Tight, print_json, show, working


def bound(
    scenario: ScenarioName = "bursty", r: Scale = 100, as_json: Json = False, tight: Tight = False
) -> None:
    """Solve the LP for the fewest servers possible within budget, or their least price."""
    from sbp_gym.bound.choice import choice_of
    from sbp_gym.report.bound import bound_details, bound_document, bound_summary
    from sbp_gym.report.room import check_has_tight_bound, tight_bound, tight_sentence
    from sbp_gym.support.progress import progress_bar

    with working():
        model = sbp_gym.load_scenario(scenario)
        if tight:
            check_has_tight_bound(model, r)
        solution = sbp_gym.lower_bound(model, r)
    if not as_json:  # With many types, the rest takes far longer than the bound.
        show(*bound_summary(model, solution))
    with working():
        tighter = tight_bound(model, r) if tight else None
    if tighter and not as_json:
        show(tight_sentence(model, r, tighter), "")
    with working(), progress_bar(True) as report:
        choice = choice_of(model, r, report)
    if as_json:
        extra = {"tight": asdict(tighter)} if tighter else {}
        print_json(bound_document(model, solution, choice) | extra)
    else:
        show(*bound_details(model, solution, choice))
