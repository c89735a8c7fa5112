"""Print the public surface of whichever sbp_gym is imported, to keep for a release:

python -m tests.released.surface > tests/released/VERSION.json
"""

import inspect
import json

import typer

import sbp_gym
from sbp_gym.cli import app

INTERNAL_MEMBERS = {
    *(
        "ceiling",
        "counters",
        "calibration_range",
        "driver_for",
        "due",
        "is_oracle",
        "levels",
        "listens",
    ),
    *("on_configurations", "on_load", "pools", "predictor", "ranking", "review", "selector"),
    *("take_over", "with_setting", "feasible_servers", "opening_costs", "python_chooser"),
    "calls_python",
}
INTERNAL_NAMES = {
    *("JRS.setting", "Policy.setting", "ScorePolicy.setting", "Replay.history"),
    *("Replay.ownership", "PriorityPolicy.setting", "SB3CandidatePolicy.q_net"),
    *("Scenario.cost_unit", "Scenario.mean_load", "Scenario.phase_factors", "Scenario.reachable"),
    *("Scenario.shares", "Scenario.span", "Scenario.steady"),
    *("Scenario.lacking", "Scenario.price_unit", "Scenario.shares_by_type"),
}
"""Like the members above, these serve other modules and are no part of the documented interface."""


def parameters(function):
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def surface():
    """By name, the parameters of what can be called, and None for other attributes."""
    names = {}
    for name in [*sbp_gym.__all__, *sbp_gym._OPTIONAL]:
        thing = getattr(sbp_gym, name)
        is_plain = isinstance(thing, type) and issubclass(thing, Exception | tuple)
        names[name] = None if is_plain else parameters(thing)
        ours = [base for base in getattr(thing, "__mro__", ()) if "sbp_gym" in base.__module__]
        for base in ours:
            for member in {**vars(base), **inspect.get_annotations(base)}:
                if not member.startswith("_"):
                    value = getattr(thing, member, None)
                    is_method = inspect.isfunction(value)
                    names[f"{name}.{member}"] = parameters(value) if is_method else None
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            names |= {f"sbp-gym {name} {flag}": None for flag in option.opts}
    return dict(sorted(names.items()))


def without_private(parameters):
    """A required parameter stays even if it is private, since every call has to give it."""
    return [
        [name, kind, default]
        for name, kind, default in parameters
        if default is None or not name.startswith("_")
    ]


def promised():
    """The surface, less what is internal. Users never build a MeasuredView."""
    return {
        name: None if name == "MeasuredView" else value and without_private(value)
        for name, value in surface().items()
        if name not in INTERNAL_NAMES and name.partition(".")[2] not in INTERNAL_MEMBERS
    }


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in promised().items())
    print("{\n" + ",\n".join(lines) + "\n}")
