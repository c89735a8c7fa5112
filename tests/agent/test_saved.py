"""Whatever is in an agent's folder or a recipe gives a result or one error."""

import json
import math
import shutil
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbp_gym import InputError, evaluate, load_agent
from sbp_gym.agent import SHIPPED
from sbp_gym.agent.recipe import Recipe, load_recipe
from sbp_gym.agent.saved import read_arrays

QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)
DESCRIPTION = (SHIPPED / "bursty" / "agent.json").read_text()
WEIGHTS = read_arrays(SHIPPED / "bursty" / "weights.npz")
VALUES = [None, True, 0, -1, 3, 1.5, 1e300, 10**30, math.nan, "", "mlp", [], [[]], [0], {"a": 1}]
CHANGES = [
    lambda array: array[..., :0],
    lambda array: array[:1],
    lambda array: array.T,
    lambda array: array[None],
    lambda array: array.sum(),
    lambda array: np.full(array.shape, 3e38, np.float32),
    lambda array: np.full(array.shape, 1e300),
    *(lambda array, kind=kind: array.astype(kind) for kind in ("U9", ">f4", "f2", "c8", "i8", "?")),
]


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("agent")
    return lambda: shutil.copytree(SHIPPED / "bursty", folder, dirs_exist_ok=True)


def scores_or_refuses(folder):
    """Assert that the folder's agent gets a finite score, or a one-line error that names it."""
    try:
        result = evaluate(folder, r=10, horizon=5, warmup=0)
    except InputError as error:
        message = str(error)
    else:
        assert math.isfinite(result.score)
        return
    assert str(folder) in message
    assert "\n" not in message


def entries(table):
    for key, value in table.items():
        yield table, key
        if isinstance(value, dict):
            yield from entries(value)


@QUICK
@given(st.data(), st.sampled_from([*VALUES, "remove"]))
@pytest.mark.long
def test_any_change_to_the_description_gives_a_score_or_one_error(copy, data, value):
    folder, description = copy(), json.loads(DESCRIPTION)
    table, key = data.draw(st.sampled_from(list(entries(description))))
    table[key] = value
    if value == "remove":
        del table[key]
    (folder / "agent.json").write_text(json.dumps(description))
    scores_or_refuses(folder)


@pytest.mark.kernels
@QUICK
@given(st.sampled_from(sorted(WEIGHTS)), st.sampled_from(CHANGES))
@pytest.mark.long
def test_any_change_to_the_weights_gives_a_score_or_one_error(copy, name, change):
    folder = copy()
    np.savez(folder / "weights.npz", **{**WEIGHTS, name: change(WEIGHTS[name])})
    scores_or_refuses(folder)


@QUICK
@given(
    st.sampled_from(["agent.json", "weights.npz"]), st.integers(-600, 600), st.binary(max_size=4)
)
def test_any_damaged_bytes_give_a_score_or_one_error(copy, name, position, replacement):
    path = copy() / name
    data = bytearray(path.read_bytes())
    data[position : position + len(replacement) if replacement else None] = replacement
    path.write_bytes(data)
    scores_or_refuses(path.parent)


@QUICK
@given(st.sampled_from([item.name for item in fields(Recipe)]), st.sampled_from(VALUES))
def test_any_value_in_a_recipe_is_kept_or_refused(tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "recipe.toml"
    path.write_text(f"{key} = {json.dumps(value).replace('NaN', 'nan').replace(':', '=')}")
    with suppress(InputError):
        assert getattr(load_recipe(path), key) == value


def edit_description(folder, **changes):
    path = folder / "agent.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "weights.npz").unlink(), "cannot read weights.npz"),
        (lambda folder: (folder / "weights.npz").write_bytes(b"PK\x03\x04"), "cannot read"),
        (lambda folder: np.savez(folder / "weights.npz", a=np.array([print])), "allow_pickle"),
        (lambda folder: np.savez(folder / "weights.npz", a=np.float32("nan")), "below 1e9"),
        (lambda folder: shutil.copy(SHIPPED / "mixed" / "weights.npz", folder), "does not match"),
        (lambda folder: (folder / "agent.json").write_text("[]"), "not a JSON object"),
        (lambda folder: edit_description(folder, format_version=3), "newer release"),
        (lambda folder: edit_description(folder, scenario=3), "scenario must be a table"),
        (lambda folder: edit_description(folder, recipe={"network": "mlp"}), "does not match"),
    ],
    ids=[
        "no-weights",
        "truncated-weights",
        "pickled-weights",
        "nan-weights",
        "another-agents-weights",
        "not-an-object",
        "newer-format",
        "bad-scenario",
        "another-network",
    ],
)
def test_a_damaged_agent_gives_one_error(copy, damage, message):
    folder = copy()
    damage(folder)
    with pytest.raises(InputError, match=message):
        load_agent(folder)


def test_the_default_recipe_file_is_the_default():
    assert load_recipe(Path(__file__).parents[2] / "agents" / "default.toml") == Recipe()
