"""The figures of a comparison and of a sweep."""

from collections.abc import Sequence

import numpy as np

from sbp_gym.arrays import Floats
from sbp_gym.bound import Bound
from sbp_gym.files import Document, PathLike
from sbp_gym.plots import draw_scores, figure, style
from sbp_gym.score import Result

_MOST_PANELS = 24


def comparison_figure(results: Sequence[Result], path: PathLike) -> None:
    first, rows = results[0], range(len(results))
    with figure(path, size=(5.5, 1.3 + 0.33 * len(results))) as (panel,):
        for row, result in enumerate(results):
            error = result.intervals["servers"][1] - result.servers
            over: Document = {} if result.within_budget else {"hatch": "///", "edgecolor": "white"}
            panel.barh(row, result.servers, xerr=error, color=style(result.policy)["color"], **over)
        panel.axvline(first.lower_bound, color="black", ls="--", label="lower bound")
        panel.set_yticks(
            rows, [one.policy + " (over budget)" * (not one.within_budget) for one in results]
        )
        panel.set(xlabel="mean active servers", title=f"{first.scenario} at r = {first.r:,.10g}")
        panel.invert_yaxis()


def cycle_figure(results: Sequence[Result], bound: Bound, period: float, path: PathLike) -> None:
    """Servers through the period. The optimum's may be above a policy's at some times."""
    assert bound.cycle
    first, optimum = results[0], bound.cycle.occupancy.sum(axis=1)

    def middles(parts: int) -> Floats:
        return period * (np.arange(parts) + 0.5) / parts

    with figure(path, columns=2, size=(4.2, 3.4)) as (servers, excess):
        servers.plot(middles(len(optimum)), optimum, "k--", label="the bound's optimum", zorder=3)
        for result in results:
            own = result.servers_through_cycle
            assert own is not None
            label = result.policy + " (over budget)" * (not result.within_budget)
            look = {"label": label, "lw": 1.3, **style(result.policy), "markersize": 3}
            servers.plot(middles(len(own)), own, **look)
            least = optimum.reshape(len(own), -1).mean(axis=1)
            excess.plot(middles(len(own)), own - least, **look)
        excess.axhline(0, color="black", ls="--")
        title = f"{first.scenario} at r = {first.r:,.10g}"
        servers.set(ylabel="mean active servers", title=title, ylim=(0, None))
        excess.set(ylabel="servers above the optimum's", title="When the servers are wasted")
        for panel in (servers, excess):
            panel.set(xlabel="time within the period", xlim=(0, period))


def sweep_figure(rows: Sequence[Document], path: PathLike) -> None:
    """Score against r, averaged over seeds; or against the budget, if only that varies."""
    groups: dict[tuple[str, str], dict[str, dict[float, list[list[float]]]]] = {}
    one_r = len({row["r"] for row in rows}) == 1
    for row in rows:
        by_budget = one_r and row["budget"] is not None
        across, fixed = ("budget", "r") if by_budget else ("r", "budget")
        title = row["scenario"] + (f", {fixed} = {row[fixed]:g}" if row[fixed] is not None else "")
        points = groups.setdefault((title, across), {}).setdefault(row["policy"], {})
        point = [row[key] for key in ("score", "score_low", "score_high", "within_budget")]
        points.setdefault(row[across], []).append(point)
    shown = list(groups.items())[:_MOST_PANELS]
    columns = min(len(shown), 3)
    with figure(path, columns, -(-len(shown) // columns), size=(3.6, 3)) as panels:
        for panel, ((title, across), policies) in zip(panels, shown, strict=False):
            for policy, points in policies.items():
                score, low, high, within = np.array(
                    [np.mean(points[x], axis=0) for x in sorted(points)]
                ).T
                draw_scores(
                    panel, policy, sorted(points), score.clip(min=1e-3), low, high, within == 1
                )
            scale = "linear" if any(0 in points for points in policies.values()) else "log"
            panel.set(title=title, xlabel=across, ylabel="score", xscale=scale, yscale="log")
        for panel in panels[len(shown) :]:
            panel.set_visible(False)
        if len(groups) > len(shown):
            panels[0].figure.suptitle(f"The first {len(shown)} of {len(groups)} panels")
