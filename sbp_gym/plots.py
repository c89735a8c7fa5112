"""Figures, with one colour for each policy everywhere."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from sbp_gym.errors import InputError
from sbp_gym.files import PathLike, writing

# Okabe and Ito's palette, and Tol's muted one for other policies. Markers repeat the distinction.
_STYLES = {
    "index": ("#0072B2", "o"),
    "jrs": ("#D55E00", "s"),
    "best-fit-tuned": ("#009E73", "^"),
    "best-fit": ("#56B4E9", "v"),
    "grand": ("#E69F00", "D"),
    "ppo": ("#CC79A7", "*"),
    "first-fit": ("#777777", "P"),
    "sum-of-squares": ("#332288", "X"),
}
_OTHERS = "#882255", "#999933", "#AA4499", "#CC6677", "#663300", "#000000"
_MOST_PANELS = 24
_UNDATED = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
"""With these and a fixed salt, drawing a figure again gives the same bytes, and so no backup."""
SETTINGS: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.markersize": 5,
    "font.size": 9,
    "svg.hashsalt": "sbp-gym",
}


def style(policy: str) -> dict[str, Any]:
    """A policy with options keeps its family's colour, with a broken line and another marker."""
    family, _, options = policy.partition(":")
    number = zlib.crc32(policy.encode())
    colour, marker = _STYLES.get(family, (_OTHERS[number % len(_OTHERS)], "h"))
    if options and family in _STYLES:
        line = ["--", ":", "-."][number % 3]
        return {
            "color": colour,
            "marker": "<>dph"[number % 5],
            "linestyle": line,
            "markerfacecolor": "white",
        }
    return {"color": colour, "marker": marker}


def check_figure_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")


@contextmanager
def figure(
    path: PathLike, columns: int = 1, rows: int = 1, size: tuple[float, float] = (5, 3.6)
) -> Iterator[list[Any]]:
    """Yield the panels, each of this size, and save them with one legend."""
    check_figure_path(path)
    with matplotlib.rc_context(SETTINGS):
        canvas = Figure(figsize=(size[0] * columns + 1.5, size[1] * rows), layout="constrained")
        panels = list(canvas.subplots(rows, columns, squeeze=False).flat)
        yield panels
        entries: dict[str, Any] = {}
        for panel in panels:
            handles, labels = panel.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
            for axis in (panel.xaxis, panel.yaxis):
                if axis.get_scale() == "log":  # The usual labels are math text, which is off.
                    axis.set_major_formatter("{x:,.10g}")
                    narrow = np.ptp(np.log10(axis.get_view_interval())) < (
                        2.2 if axis is panel.yaxis else 1.2
                    )
                    axis.set_minor_locator(LogLocator(subs=(2, 3, 5) if narrow else "auto"))
                    axis.set_minor_formatter("{x:,.10g}" if narrow else "")
        if entries:
            canvas.legend(list(entries.values()), list(entries), loc="outside right upper")
        with writing(path) as partial:
            canvas.savefig(partial, dpi=110, metadata=_UNDATED.get(partial.suffix.lower()))


def learning_curve(
    history: Sequence[dict[str, Any]], best: dict[str, Any], peers: Sequence[Any], path: PathLike
) -> None:
    steps = [entry["steps"] / 1e6 for entry in history]
    with figure(path, columns=2, size=(4, 3.4)) as (scores, spending):
        scores.plot(steps, [entry["score"] for entry in history], label="agent", **style("ppo"))
        kept = {"marker": "o", "markersize": 12, "fillstyle": "none", "color": "black", "ls": ""}
        scores.plot(best["steps"] / 1e6, best["score"], label="checkpoint kept", **kept)
        for peer in peers:
            scores.axhline(peer.score, color=style(peer.policy)["color"], label=peer.policy, lw=1.2)
        scores.axhline(0, color="black", lw=2, label="lower bound")
        scores.set_yscale("symlog", linthresh=0.3, linscale=2)
        scores.set_yticks([0, 0.1, 0.2, 0.3, 1, 3], ["0", "0.1", "0.2", "0.3", "1", "3"])
        scores.set_ylim(-0.01, 1.5 * scores.dataLim.ymax)
        scores.set(
            ylabel="validation score (logarithmic above 0.3)",
            title=f"{peers[0].scenario} at r = {peers[0].r:,g}",
        )
        spending.plot(steps, [entry["spending"] for entry in history], **style("ppo"))
        spending.axhline(1, color="black", ls=":", label="budget")
        spending.set(
            ylabel="cost / budget",
            ylim=(0, max(1.2, 1.05 * max(entry["spending"] for entry in history))),
        )
        for panel in (scores, spending):
            panel.set(xlabel="million steps")


def fit_figure(real: Any, model: Any, title: str, path: PathLike) -> None:
    with figure(path, columns=2, rows=2, size=(4, 2.8)) as (load, memory, dwells, lifetimes):
        for label, colour, profile in (("trace", "black", real), ("model", "#D55E00", model)):
            load.plot(profile.times, profile.load, color=colour, lw=0.9, label=label)
            memory.semilogx(profile.lags, profile.autocorrelation, ".-", color=colour)
            for panel, times in ((dwells, profile.dwells), (lifetimes, profile.lifetimes)):
                longer = 1 - np.arange(len(times)) / len(times)
                panel.loglog(times, longer, color=colour, drawstyle="steps-pre")
                panel.set(ylim=(1e-3, 1.2), ylabel="share that last this long")
        load.set(
            title=title[-50:], xlabel="time (s)", ylabel="total load, in servers", ylim=(0, None)
        )
        memory.set(xlabel="lag (s)", ylabel="autocorrelation of a job's demand", ylim=(-0.1, 1.05))
        load.locator_params(axis="x", nbins=4)
        dwells.set(xlabel="time in a phase (s)")
        lifetimes.set(xlabel="lifetime (s)")


def draw_scores(
    panel: Any, label: str, x: Any, value: Any, low: Any, high: Any, within: Any = True
) -> None:
    """One policy's line with its intervals. A cross marks each point that is over budget."""
    x, value, over = np.asarray(x), np.asarray(value), ~np.broadcast_to(within, len(x))
    errors = np.abs([value - low, high - value])
    panel.errorbar(x, value, errors, label=label, lw=1.3, capsize=2, **style(label))
    if over.any():
        panel.plot(x[over], value[over], "x", color="black", ms=9, mew=0.9, label="over budget")


def comparison_figure(results: Sequence[Any], path: PathLike) -> None:
    first, rows = results[0], range(len(results))
    with figure(path, size=(5.5, 1.3 + 0.33 * len(results))) as (panel,):
        for row, result in enumerate(results):
            error = result.intervals["servers"][1] - result.servers
            over = {} if result.within_budget else {"hatch": "///", "edgecolor": "white"}
            panel.barh(row, result.servers, xerr=error, color=style(result.policy)["color"], **over)
        panel.axvline(first.lower_bound, color="black", ls="--", label="lower bound")
        panel.set_yticks(
            rows, [one.policy + " (over budget)" * (not one.within_budget) for one in results]
        )
        panel.set(xlabel="mean active servers", title=f"{first.scenario} at r = {first.r:,.10g}")
        panel.invert_yaxis()


def sweep_figure(rows: Sequence[dict[str, Any]], path: PathLike) -> None:
    """Score against r, averaged over seeds; or against the budget, if only that varies."""
    groups: dict[tuple[str, str], dict[str, dict[float, list[Any]]]] = {}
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
