"""The charts of a plan's HTML report. Each is returned as a data URL that holds an SVG image."""

from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sbp_gym.planner.playing import FULL
from sbp_gym.report.charts import data_address
from sbp_gym.support.arrays import Floats
from sbp_gym.support.plots import SETTINGS
from sbp_gym.support.wording import time_unit_for

_SIZE = 4.0, 3.1
"""The width and height of a chart in inches, small enough to be read on a phone."""
_FLEET, _OVERLOADED = "#0072B2", "#D55E00"
_SETTINGS = SETTINGS | {"svg.fonttype": "none"}


def load_by_server(edges: Floats, shares: Floats, noun: str = "server") -> str:
    """Draw a heat map of each server's peak load over time, and return it as a data URL.

    ``edges`` is (periods + 1,) in seconds. ``shares`` is (periods, servers), the load as a share of
    each server's capacity. ``noun`` labels the axis of servers.
    """
    unit, seconds = time_unit_for(edges[-1])
    colours = matplotlib.colormaps["Blues"].with_extremes(over=_OVERLOADED)
    with matplotlib.rc_context(_SETTINGS | {"axes.grid": False}):
        figure = Figure(figsize=_SIZE, layout="constrained")
        panel = figure.subplots()
        image = panel.imshow(
            shares.T / FULL,
            cmap=colours,
            vmin=0,
            vmax=1,
            aspect="auto",
            interpolation="none",
            extent=(0, edges[-1] / seconds, shares.shape[1] - 0.5, -0.5),
        )
        panel.set(xlabel=unit, ylabel=noun)
        panel.yaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
        figure.colorbar(image, extend="max", format=PercentFormatter(1), label="of capacity")
        return data_address(figure)


def least_against_budget(
    budgets: Sequence[float], least: Floats, bounds: Floats, own: tuple[float, float], unit: str
) -> str:
    """Draw the least fleet and its lower bound at each budget, and return the chart as a data URL.

    ``least`` and ``bounds`` are (budgets,) prices, with NaN where no fleet was found. ``own`` is
    the plan's budget and its price, and ``unit`` labels the axis of prices.
    """
    places = np.arange(len(budgets))
    with matplotlib.rc_context(_SETTINGS):
        figure = Figure(figsize=_SIZE, layout="constrained")
        panel = figure.subplots()
        panel.plot(budgets.index(own[0]), own[1], "D", color=_OVERLOADED, label="to own", zorder=3)
        panel.plot(places, least, marker="o", color=_FLEET, label="least found")
        panel.plot(places, bounds, color="black", ls="--", lw=1, label="lower bound")
        panel.set(xlabel="budget", ylabel=unit, ylim=(0, 1.1 * np.nanmax([*least, own[1]])))
        panel.set_xticks(places, [f"{budget:.2g}" for budget in budgets])
        panel.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        figure.legend(loc="outside lower center", ncols=3)
        return data_address(figure)
