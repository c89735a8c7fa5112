"""The figures of a comparison and of a sweep."""

from collections.abc import Sequence

import numpy as np

from sbp_gym.bound import lower_bound
from sbp_gym.scenario import Scenario
from sbp_gym.score import Result
from sbp_gym.score.on_scenarios.result import measure_of
from sbp_gym.support.arrays import Floats
from sbp_gym.support.files import Document, PathLike
from sbp_gym.support.plots import draw_scores, figure, mark_over_budget, panel_grid, style

_MEAN_OF = {"servers": "mean active servers", "price": "mean price of the active servers"}
_TRACE_AXES = {
    "capacity": "capacity",
    "lifetime": "lifetime",
    "budget": "budget",
    "move_budget": "moves allowed",
}


def _label(result: Result) -> str:
    remark = " (failed)" if result.error else "" if result.within_budget else " (over budget)"
    return result.policy + remark


def comparison_figure(results: Sequence[Result], path: PathLike) -> None:
    """Save a bar chart of each policy's mean servers, or their price, beside the lower bound."""
    first, rows = results[0], range(len(results))
    with figure(path, size=(5.5, 1.3 + 0.33 * len(results))) as (panel,):
        for row, result in enumerate(results):
            if result.error:
                panel.barh(row, 0)
                continue
            error = result.intervals["price"][1] - result.price
            over: Document = {} if result.within_budget else {"hatch": "///", "edgecolor": "white"}
            panel.barh(row, result.price, xerr=error, color=style(result.policy)["color"], **over)
        panel.axvline(first.lower_bound, color="black", ls="--", label="lower bound")
        panel.set_yticks(rows, list(map(_label, results)))
        title = f"{first.scenario} at r = {first.r:,.10g}"
        panel.set(xlabel=_MEAN_OF[measure_of(first)], title=title)
        panel.invert_yaxis()


def cycle_figure(results: Sequence[Result], scenario: Scenario, path: PathLike) -> None:
    """Save a figure of each policy's servers, or their price, through the period of a cycle.

    A second panel shows the excess over the bound's optimum. That can be negative at times, since
    the bound holds only for the mean over the period.
    """
    first, period = results[0], scenario.period
    cycle, measure = lower_bound(scenario, first.r).cycle, measure_of(first)
    assert cycle
    assert period
    optimum = cycle.occupancy @ scenario.configurations.price

    def middles(parts: int) -> Floats:
        return period * (np.arange(parts) + 0.5) / parts

    with figure(path, columns=2, size=(4.2, 3.4)) as (servers, excess):
        servers.plot(middles(len(optimum)), optimum, "k--", label="the bound's optimum", zorder=3)
        for result in results:
            own = result.price_through_cycle
            if own is None:  # The policy failed, and is only named in the legend.
                servers.plot([], [], linestyle="", label=_label(result))
                continue
            look = {"label": _label(result), "lw": 1.3, **style(result.policy), "markersize": 3}
            servers.plot(middles(len(own)), own, **look)
            least = optimum.reshape(len(own), -1).mean(axis=1)
            excess.plot(middles(len(own)), own - least, **look)
        excess.axhline(0, color="black", ls="--")
        title = f"{first.scenario} at r = {first.r:,.10g}"
        servers.set(ylabel=_MEAN_OF[measure], title=title, ylim=(0, None))
        excess.set(ylabel=f"{measure} above the optimum's", title="When the servers are wasted")
        for panel in (servers, excess):
            panel.set(xlabel="time within the period", xlim=(0, period))


def sweep_figure(rows: Sequence[Document], path: PathLike) -> None:
    """Save a figure of a sweep's results, averaged over seeds.

    For scenarios it shows the score against r, or against the budget if there is only one r. For
    traces it shows the mean servers.
    """
    if "trace" in rows[0]:
        _traces_figure(rows, path)
        return
    groups: dict[tuple[str, str], dict[str, dict[float, list[list[float]]]]] = {}
    one_r = len({row["r"] for row in rows}) == 1
    for row in rows:
        by_budget = one_r and row["budget"] is not None
        across, fixed = ("budget", "r") if by_budget else ("r", "budget")
        title = row["scenario"] + (f", {fixed} = {row[fixed]:g}" if row[fixed] is not None else "")
        title += f", {row['move_budget']:g} moves" if row.get("move_budget") else ""
        points = groups.setdefault((title, across), {}).setdefault(row["policy"], {})
        point = [row[key] for key in ("score", "score_low", "score_high", "within_budget")]
        points.setdefault(row[across], []).append(point)
    with panel_grid(path, len(groups), size=(3.6, 3)) as panels:
        for panel, ((title, across), policies) in zip(panels, groups.items(), strict=False):
            for policy, points in policies.items():
                score, low, high, within = np.array(
                    [np.mean(points[x], axis=0) for x in sorted(points)]
                ).T
                draw_scores(
                    panel, policy, sorted(points), score.clip(min=1e-3), low, high, within == 1
                )
            scale = "linear" if any(0 in points for points in policies.values()) else "log"
            panel.set(title=title, xlabel=across, ylabel="score", xscale=scale, yscale="log")


def _traces_figure(rows: Sequence[Document], path: PathLike) -> None:
    """Save a panel for each trace, with each policy's mean servers at each swept setting."""
    names = list(dict.fromkeys(row["trace"] for row in rows))
    with panel_grid(path, len(names), size=(4.2, 3.4)) as panels:
        for panel, name in zip(panels, names, strict=False):
            own = [row for row in rows if row["trace"] == name]
            keys = [key for key in _TRACE_AXES if len({row[key] for row in own}) > 1] or ["budget"]
            settings = list(dict.fromkeys(tuple(row[key] for key in keys) for row in own))
            points: dict[str, dict[int, list[tuple[float, bool]]]] = {}
            for row in own:
                place = settings.index(tuple(row[key] for key in keys))
                runs = points.setdefault(row["policy"], {}).setdefault(place, [])
                runs.append((row["servers"], row["within_budget"]))
            for policy, by_place in points.items():
                servers, within = np.array([np.mean(one, axis=0) for one in by_place.values()]).T
                panel.plot(
                    list(by_place), servers, label=policy, **{**style(policy), "linestyle": ""}
                )
                mark_over_budget(panel, list(by_place), servers, within == 1)
            labels = [", ".join(map(str, setting)) for setting in settings]
            panel.set_xticks(range(len(settings)), labels, rotation=30, ha="right")
            across = ", ".join(_TRACE_AXES[key] for key in keys)
            panel.set(title=name, xlabel=across, ylabel="mean servers", ylim=(0, None))
