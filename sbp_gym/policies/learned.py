"""The agent for measured load: the index, corrected by a small trained network.

A saved one is a folder with one JSON file, which holds the weights and how they were trained.
"""

import os
from pathlib import Path
from typing import NoReturn

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.errors import InputError
from sbp_gym.files import (
    Document,
    PathLike,
    blame,
    check_path,
    check_table,
    parse_document,
    read_text,
)
from sbp_gym.policies.base import Dial, Policy
from sbp_gym.policies.budget import TUNED, check_setting
from sbp_gym.policies.index.by_forecast.advice import WEIGHTS
from sbp_gym.policies.index.by_forecast.constants import ForecastConstants
from sbp_gym.policies.index.by_forecast.moving import MovingIndex, with_moves
from sbp_gym.policies.index.by_forecast.placing import ForecastIndex
from sbp_gym.policies.index.by_forecast.price import PRICE_DIAL
from sbp_gym.world import MeasuredStart, Start, needs_a_trace

AGENT_FILE = "measured-agent.json"
FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent
_LARGEST_WEIGHT = 1e6


class Learned(Policy):
    name = "learned"
    measured = True
    moves = True
    dial: Dial | None = PRICE_DIAL

    def __init__(self, weights: Floats, price: float | str = TUNED) -> None:
        self.weights = weights
        self.setting = check_setting("price", price)

    def on_configurations(self, start: Start) -> NoReturn:
        raise needs_a_trace(self.name)

    def on_load(self, start: MeasuredStart) -> ForecastIndex | MovingIndex:
        placing = ForecastIndex.of(start, self.setting, ForecastConstants(), self.weights)
        return with_moves(start, placing)


def shipped(price: float | str = TUNED) -> Learned:
    return Learned(saved(SHIPPED).weights, price)


def is_saved_in(folder: PathLike) -> bool:
    return os.path.isfile(check_path("an agent", folder) / AGENT_FILE)  # noqa: PTH113 (Path's can raise)


def saved(folder: PathLike) -> Learned:
    with blame(folder):
        agent = Learned(read_agent(check_path("an agent", folder))["weights"])
    agent.name = str(folder)
    return agent


def read_agent(folder: Path) -> Document:
    with blame(AGENT_FILE):
        document = parse_document(read_text(folder / AGENT_FILE), "JSON", FORMAT_VERSION)
        check_table("", document, ["method", "run", "weights"], ["progress"])
        return {**document, "weights": checked_weights("weights", document["weights"])}


def checked_weights(name: str, values: object) -> Floats:
    is_list = isinstance(values, list) and len(values) == WEIGHTS
    numbers = values if isinstance(values, list) else []
    if not is_list or not all(
        type(one) in (int, float) and abs(one) < _LARGEST_WEIGHT for one in numbers
    ):
        raise InputError(f"{name} must be a list of {WEIGHTS} numbers, each below a million")
    return np.array(values, float)
