"""Pictures of the cluster: servers as bars of jobs, and servers against the bound over time."""

from collections import Counter, deque
from contextlib import suppress
from typing import TYPE_CHECKING, cast

import numpy as np

from sbp_gym.arrays import Array, Floats, Ints
from sbp_gym.bound import lower_bound
from sbp_gym.cluster import LOAD_TOLERANCE, ClusterView, TabulatedCluster
from sbp_gym.errors import InputError, SolverError
from sbp_gym.workload import OUTSIDE
from sbp_gym.world import World

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

MODES = ["rgb_array", "human", "ansi"]
_MOST_BARS, _MOST_LINES, _MOST_RESOURCES = 60, 20, 3
_OVER = 1 + LOAD_TOLERANCE
_TEXT_CAPACITY = 40


class Viewer:
    """Remembers the server count at each frame."""

    def __init__(self, world: World, cluster: TabulatedCluster, mode: str) -> None:
        self._cluster = cluster
        self._demands = world.loads(cluster)
        self._view = ClusterView(world.scenario, world.r, cluster, self._demands)
        self._mode = mode
        self._history: deque[tuple[float, int]] = deque(maxlen=2000)
        self._figure: Figure | None = None
        self._bound: float | None = None
        self._bound_name = world.bound_name
        with suppress(InputError, SolverError):
            self._bound = lower_bound(world.scenario, world.r).servers

    def render(self) -> str | Array | None:
        time = self._view.time / self._view.scenario.mean_lifetime
        if self._history and time < self._history[-1][0]:
            self._history.clear()
        self._history.append((time, self._view.num_servers))
        return self._text() if self._mode == "ansi" else self._picture()

    def close(self) -> None:
        if self._mode == "human" and self._figure:
            from matplotlib import pyplot

            pyplot.close(self._figure)

    def _loads(self) -> tuple[Floats, Ints, Ints, Floats]:
        """(servers, phases, resources), fullest first; and each job's rank, phase and demand."""
        view = self._view
        jobs = np.flatnonzero(view.job_phases != OUTSIDE)
        phases = view.job_phases[jobs]
        demands = self._demands.of_jobs(jobs)
        servers, server = np.unique(self._cluster.jobs["server"][jobs], return_inverse=True)
        loads = np.zeros((len(servers), *view.scenario.demands.shape))
        np.add.at(loads, (server, phases), demands)
        order = np.lexsort((loads[:, 0, 0].round(9), -loads.sum(axis=1).max(axis=1).round(9)))
        return loads[order], np.argsort(order)[server], phases, demands

    def _title(self, loads: Floats) -> str:
        over = (loads.sum(axis=1) > _OVER).any(axis=1).sum()
        title = f"{self._view.num_jobs:,} jobs on {len(loads):,} servers, {over:,} over capacity"
        if budget := self._view.scenario.budget:
            cost = self._cluster.totals[0].cost / max(len(loads), 1)
            title += f", cost / budget now {abs(cost) / budget:.1f}"
        return title

    def _text(self) -> str:
        scenario, loads = self._view.scenario, self._loads()[0]
        marks = [chr(ord("a") + phase % 26) for phase in range(len(scenario.phases))]
        lines = [
            self._title(loads) + (f"; {self._bound_name} {self._bound:,.1f}" if self._bound else "")
        ]
        lines.append(
            "  ".join(f"{mark} = {name}" for mark, name in zip(marks, scenario.phases, strict=True))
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
            name = list(scenario.capacity)[resource]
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

        scenario, (loads, ranks, phases, demands) = self._view.scenario, self._loads()
        colours = palette(np.linspace(0.1, 0.9, len(scenario.phases)))
        resources = list(scenario.capacity)[:_MOST_RESOURCES]
        figure.clear()
        grid = figure.add_gridspec(
            len(resources), 3, left=0.08, right=0.98, top=0.82, bottom=0.15, wspace=0.38
        )
        for resource, name in enumerate(resources):
            panel = figure.add_subplot(grid[resource, :2])
            if len(loads) > _MOST_BARS:
                _draw_groups(panel, loads[..., resource], colours)
            elif len(loads):
                _draw_jobs(panel, ranks, phases, demands[:, resource], colours)
            totals = loads[..., resource].sum(axis=1)
            over = np.flatnonzero(totals > _OVER)
            panel.plot(over + 0.5, totals[over].clip(max=1.4) + 0.06, "v", color="#D55E00", ms=4)
            panel.axhline(1, color="black", lw=1)
            panel.set(
                ylim=(0, 1.55), xlim=(0, max(len(loads), 1.3 * (self._bound or 0), 1)), ylabel=name
            )
            panel.set_yticks([0, 0.5, 1], ["0", "50%", "100%"])
            panel.locator_params(axis="x", integer=True)
            panel.tick_params(labelbottom=name == resources[-1])
            panel.grid(visible=False)
        panel.set_xlabel("servers, fullest first" + " (in groups)" * (len(loads) > _MOST_BARS))
        patches = [Patch(color=colour) for colour in colours[:6]]
        figure.legend(
            patches,
            list(scenario.phases)[:6],
            loc="upper left",
            ncols=6,
            bbox_to_anchor=(0.07, 0.92),
        )
        figure.text(0.08, 0.93, self._title(loads), weight="bold")

        panel = figure.add_subplot(grid[:, 2])
        times, servers = np.array(self._history).T
        panel.plot(times, servers, color="#0072B2", marker="." * (len(times) == 1), label="servers")
        if self._bound:
            panel.axhline(self._bound, color="black", ls="--", lw=1, label=self._bound_name)
        panel.set(xlabel="job lifetimes", ylim=(0, 1.3 * max(servers.max(), self._bound or 0, 1)))
        panel.locator_params(axis="x", nbins=4)
        panel.legend(loc="lower right")


def _draw_jobs(panel: "Axes", ranks: Ints, phases: Ints, demands: Floats, colours: Floats) -> None:
    order = np.lexsort((phases, ranks))
    ranks, phases, demands = ranks[order], phases[order], demands[order]
    below = demands.cumsum() - demands
    bottoms = below - below[np.searchsorted(ranks, ranks)]
    panel.bar(ranks + 0.5, demands, 0.85, bottoms, color=colours[phases], edgecolor="white", lw=0.4)


def _draw_groups(panel: "Axes", loads: Floats, colours: Floats) -> None:
    edges = np.unique(np.linspace(0, len(loads), 2 * _MOST_BARS + 1).round().astype(int))
    tops = (np.add.reduceat(loads, edges[:-1]) / np.diff(edges)[:, None]).cumsum(axis=1)
    for phase in reversed(range(len(colours))):
        panel.stairs(tops[:, phase], edges, fill=True, color=colours[phase])
