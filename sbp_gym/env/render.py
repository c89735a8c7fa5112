"""Pictures of the cluster: servers as bars of jobs, and servers against the bound over time."""

from collections import Counter, deque
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from sbp_gym.arrays import Array, Floats, Ints
from sbp_gym.cluster import LOAD_TOLERANCE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

MODES = ["rgb_array", "human", "ansi"]
_MOST_BARS, _MOST_LINES, _MOST_RESOURCES = 60, 20, 3
_OVER = 1 + LOAD_TOLERANCE
_TEXT_CAPACITY = 40


class Scene(NamedTuple):
    """A cluster at one moment.

    Attributes:
        lifetimes: the clock, in mean job lifetimes.
        resources: their names.
        kinds: the names of the kinds of job that are told apart, such as phases.
        job_servers: (jobs,) each one's server.
        job_kinds: (jobs,) each one's kind.
        job_demands: (jobs, resources) as shares of capacity.
        cost: the whole cluster's, now.
        budget: the mean cost allowed for each active server.
        floor: the number of servers to compare with, or zero if there is none.
        floor_name: what that is.
    """

    lifetimes: float
    resources: tuple[str, ...]
    kinds: tuple[str, ...]
    job_servers: Ints
    job_kinds: Ints
    job_demands: Floats
    cost: float
    budget: float | None
    floor: float
    floor_name: str


class Viewer:
    """Remembers the time, the server count and the floor at each frame."""

    def __init__(self, mode: str) -> None:
        self._mode = mode
        self._history: deque[tuple[float, int, float]] = deque(maxlen=2000)
        self._figure: Figure | None = None

    def render(self, scene: Scene) -> str | Array | None:
        self._scene = scene
        if self._history and scene.lifetimes < self._history[-1][0]:
            self._history.clear()
        self._history.append((scene.lifetimes, len(np.unique(scene.job_servers)), scene.floor))
        return self._text() if self._mode == "ansi" else self._picture()

    def close(self) -> None:
        if self._mode == "human" and self._figure:
            from matplotlib import pyplot

            pyplot.close(self._figure)

    def _loads(self) -> tuple[Floats, Ints]:
        """(servers, kinds, resources), fullest first; and the rank of each job's server."""
        scene = self._scene
        servers, server = np.unique(scene.job_servers, return_inverse=True)
        loads = np.zeros((len(servers), len(scene.kinds), len(scene.resources)))
        np.add.at(loads, (server, scene.job_kinds), scene.job_demands)
        order = np.lexsort((loads[:, 0, 0].round(9), -loads.sum(axis=1).max(axis=1).round(9)))
        return loads[order], np.argsort(order)[server]

    def _title(self, loads: Floats) -> str:
        over = (loads.sum(axis=1) > _OVER).any(axis=1).sum()
        jobs = len(self._scene.job_servers)
        title = f"{jobs:,} jobs on {len(loads):,} servers, {over:,} over capacity"
        if budget := self._scene.budget:
            cost = self._scene.cost / max(len(loads), 1)
            title += f", cost / budget now {abs(cost) / budget:.1f}"
        return title

    def _text(self) -> str:
        scene, loads = self._scene, self._loads()[0]
        marks = [chr(ord("a") + kind % 26) for kind in range(len(scene.kinds))]
        lines = [
            self._title(loads) + (f"; {scene.floor_name} {scene.floor:,.1f}" if scene.floor else "")
        ]
        lines.append(
            "  ".join(f"{mark} = {name}" for mark, name in zip(marks, scene.kinds, strict=True))
            + "  | = capacity  ! = over"
        )
        rows: Counter[str] = Counter()
        for group in np.array_split(loads, min(len(loads), _MOST_LINES)) if len(loads) else []:
            resource = group.mean(axis=0).sum(axis=0).argmax()
            edges = (
                (group.mean(axis=0)[:, resource].cumsum().clip(max=1.6) * _TEXT_CAPACITY)
                .round()
                .astype(int)
            )
            bar = "".join(np.repeat(marks, np.diff(edges, prepend=0))).ljust(_TEXT_CAPACITY)
            over = " !" * bool((group.sum(axis=1) > _OVER).any())
            name = scene.resources[resource]
            rows[f"{bar[:_TEXT_CAPACITY]}|{bar[_TEXT_CAPACITY:]}{over} {name}"] += len(group)
        lines += [f"{servers:>7,} x {row}" for row, servers in rows.items()]
        return "\n".join(lines) + "\n"

    def _picture(self) -> Array | None:
        import matplotlib
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        from sbp_gym.plots import SETTINGS

        with matplotlib.rc_context(SETTINGS):
            if self._figure is None and self._mode == "human":
                from matplotlib import pyplot

                self._figure = pyplot.figure(figsize=(8, 3.2))
                if self._figure.canvas.required_interactive_framework:
                    self._figure.show()
            elif self._figure is None:
                self._figure = Figure(figsize=(8, 3.2), dpi=100)
                FigureCanvasAgg(self._figure)
            self._draw(self._figure, matplotlib.colormaps["cividis"])
            self._figure.canvas.draw()
        if self._mode == "human":
            self._figure.canvas.flush_events()
            return None
        canvas = cast(FigureCanvasAgg, self._figure.canvas)
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]

    def _draw(self, figure: "Figure", palette: "Colormap") -> None:
        from matplotlib.patches import Patch

        scene, (loads, ranks) = self._scene, self._loads()
        colours = palette(np.linspace(0.1, 0.9, len(scene.kinds)))
        resources = scene.resources[:_MOST_RESOURCES]
        figure.clear()
        grid = figure.add_gridspec(
            len(resources), 3, left=0.08, right=0.98, top=0.82, bottom=0.15, wspace=0.38
        )
        for resource, name in enumerate(resources):
            panel = figure.add_subplot(grid[resource, :2])
            if len(loads) > _MOST_BARS:
                _draw_groups(panel, loads[..., resource], colours)
            elif len(loads):
                _draw_jobs(panel, ranks, scene.job_kinds, scene.job_demands[:, resource], colours)
            totals = loads[..., resource].sum(axis=1)
            over = np.flatnonzero(totals > _OVER)
            panel.plot(over + 0.5, totals[over].clip(max=1.4) + 0.06, "v", color="#D55E00", ms=4)
            panel.axhline(1, color="black", lw=1)
            panel.set(ylim=(0, 1.55), xlim=(0, max(len(loads), 1.3 * scene.floor, 1)), ylabel=name)
            panel.set_yticks([0, 0.5, 1], ["0", "50%", "100%"])
            panel.locator_params(axis="x", integer=True)
            panel.tick_params(labelbottom=name == resources[-1])
            panel.grid(visible=False)
        panel.set_xlabel("servers, fullest first" + " (in groups)" * (len(loads) > _MOST_BARS))
        patches = [Patch(color=colour) for colour in colours[:6]]
        figure.legend(
            patches,
            scene.kinds[:6],
            loc="upper left",
            ncols=6,
            bbox_to_anchor=(0.07, 0.92),
        )
        figure.text(0.08, 0.93, self._title(loads), weight="bold")

        panel = figure.add_subplot(grid[:, 2])
        times, servers, floors = np.array(self._history).T
        panel.plot(times, servers, color="#0072B2", marker="." * (len(times) == 1), label="servers")
        if np.ptp(floors):
            panel.plot(times, floors, color="black", ls="--", lw=1, label=scene.floor_name)
        elif scene.floor:
            panel.axhline(scene.floor, color="black", ls="--", lw=1, label=scene.floor_name)
        panel.set(xlabel="job lifetimes", ylim=(0, 1.3 * max(servers.max(), floors.max(), 1)))
        panel.locator_params(axis="x", nbins=4)
        panel.legend(loc="lower right")


def _draw_jobs(panel: "Axes", ranks: Ints, kinds: Ints, demands: Floats, colours: Floats) -> None:
    order = np.lexsort((kinds, ranks))
    ranks, kinds, demands = ranks[order], kinds[order], demands[order]
    below = demands.cumsum() - demands
    bottoms = below - below[np.searchsorted(ranks, ranks)]
    panel.bar(ranks + 0.5, demands, 0.85, bottoms, color=colours[kinds], edgecolor="white", lw=0.4)


def _draw_groups(panel: "Axes", loads: Floats, colours: Floats) -> None:
    edges = np.unique(np.linspace(0, len(loads), 2 * _MOST_BARS + 1).round().astype(int))
    tops = (np.add.reduceat(loads, edges[:-1]) / np.diff(edges)[:, None]).cumsum(axis=1)
    for kind in reversed(range(len(colours))):
        panel.stairs(tops[:, kind], edges, fill=True, color=colours[kind])
