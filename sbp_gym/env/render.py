"""Pictures of the cluster: servers as bars of jobs, and servers against the bound over time."""

from collections import Counter, deque
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from sbp_gym.cluster import LOAD_TOLERANCE
from sbp_gym.support.arrays import Array, Floats, Ints
from sbp_gym.support.terminal import decimals_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

MODES = ["rgb_array", "human", "ansi"]
_MOST_BARS, _MOST_LINES, _MOST_RESOURCES = 60, 20, 3
"""How much is drawn: the servers that get a bar each in a picture, the lines of bars for each
server type in text, and the resources in a picture."""
_OVER = 1 + LOAD_TOLERANCE
"""The load, as a share of capacity, above which a server is marked as overloaded."""
_TEXT_CAPACITY = 40
"""How many characters stand for a server's capacity in a text bar."""
_TIE_DECIMALS = 9
"""Loads are compared to this many decimals when servers are sorted."""
_MOST_HISTORY = 2000
"""The most points of history that are kept for the plot, so that a long episode stays cheap."""


class PricedTypes(NamedTuple):
    """The server types of a Scene, with their prices.

    Attributes:
        prices: each type's price, by its name.
        job_types: (jobs,) the number of the type of each job's server.
    """

    prices: dict[str, float]
    job_types: Ints


class Scene(NamedTuple):
    """A snapshot of a cluster, with all that is needed to draw it.

    Attributes:
        lifetimes: the clock, in mean job lifetimes.
        resources: the names of the resources.
        kinds: the names of the kinds of job that get different colours, such as phases.
        job_servers: (jobs,) the number of each job's server.
        job_kinds: (jobs,) each job's position in ``kinds``.
        job_demands: (jobs, resources) each job's demand, as a share of its server's capacity.
        cost: the whole cluster's present cost of contention.
        budget: the mean cost allowed for each active server.
        floor: a total price of servers to compare with, such as the lower bound; or zero.
        floor_name: the label of that floor.
        fleet: the server types, or None if the servers are all alike, at a price of 1.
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
    fleet: PricedTypes | None = None


class _Servers(NamedTuple):
    """A Scene's active servers in drawing order: by type, and within a type the fullest first.

    Attributes:
        loads: (servers, kinds, resources) the load of each kind of job, as a share of capacity.
        ranks: (jobs,) the position of each job's server in that order.
        of_type: by a type's name, the positions of its servers. With no fleet, the one name is "".
        price: the total price of the servers.
    """

    loads: Floats
    ranks: Ints
    of_type: dict[str, range]
    price: float

    @classmethod
    def of(cls, scene: Scene) -> "_Servers":
        prices, job_types = scene.fleet or PricedTypes({"": 1.0}, 0 * scene.job_servers)
        _, first_job, server = np.unique(scene.job_servers, return_index=True, return_inverse=True)
        types = job_types[first_job].astype(int)
        loads = np.zeros((len(types), len(scene.kinds), len(scene.resources)))
        np.add.at(loads, (server, scene.job_kinds), scene.job_demands)
        # Rounding makes equal loads tie, whatever the order in which they were summed.
        fullness = loads.sum(axis=1).max(axis=1).round(_TIE_DECIMALS)
        order = np.lexsort((loads[:, 0, 0].round(_TIE_DECIMALS), -fullness, types))
        counts = np.bincount(types, minlength=len(prices))
        places = map(range, counts.cumsum() - counts, counts.cumsum())
        price = float(counts @ list(prices.values()))
        of_type = {name: own for name, own in zip(prices, places, strict=True) if own}
        return cls(loads[order], np.argsort(order)[server], of_type, price)


class Viewer:
    """Draws Scenes in one render mode: as text, as an RGB array, or in a window.

    It remembers the time, the servers' total price and the floor at each frame, to plot their
    history.
    """

    def __init__(self, mode: str) -> None:
        self._mode = mode
        self._history: deque[tuple[float, float, float]] = deque(maxlen=_MOST_HISTORY)
        self._figure: Figure | None = None

    def render(self, scene: Scene) -> str | Array | None:
        self._scene, self._servers = scene, _Servers.of(scene)
        # A clock that has gone back means a new episode.
        if self._history and scene.lifetimes < self._history[-1][0]:
            self._history.clear()
        self._history.append((scene.lifetimes, self._servers.price, scene.floor))
        return self._text() if self._mode == "ansi" else self._picture()

    def close(self) -> None:
        if self._mode == "human" and self._figure:
            from matplotlib import pyplot

            pyplot.close(self._figure)

    def _title(self) -> str:
        scene, loads, price = self._scene, self._servers.loads, self._servers.price
        over = (loads.sum(axis=1) > _OVER).any(axis=1).sum()
        title = f"{len(scene.job_servers):,} jobs on {len(loads):,} servers"
        title += f" at a price of {price:,.{decimals_for(price)}f}" if scene.fleet else ""
        title += f", {over:,} over capacity"
        if scene.budget:
            cost = scene.cost / (price or 1.0)
            title += f", cost / budget now {abs(cost) / scene.budget:.1f}"
        return title

    def _text(self) -> str:
        scene, servers = self._scene, self._servers
        marks = [chr(ord("a") + kind % 26) for kind in range(len(scene.kinds))]
        places = decimals_for(scene.floor) if scene.fleet else 1
        floor = f"; {scene.floor_name} {scene.floor:,.{places}f}" if scene.floor else ""
        lines = [self._title() + floor]
        lines.append(
            "  ".join(f"{mark} = {name}" for mark, name in zip(marks, scene.kinds, strict=True))
            + "  | = capacity  ! = over"
        )
        for name, own in servers.of_type.items():
            lines += [f"{name}:"] if name else []
            lines += _text_bars(servers.loads[own], marks, scene.resources)
        return "\n".join(lines) + "\n"

    def _picture(self) -> Array | None:
        import matplotlib
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        from sbp_gym.support.plots import SETTINGS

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

        scene, (loads, ranks, of_type, price) = self._scene, self._servers
        floor_in_servers = scene.floor * len(loads) / price if price else 0.0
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
            panel.set(
                ylim=(0, 1.55), xlim=(0, max(len(loads), 1.3 * floor_in_servers, 1)), ylabel=name
            )
            panel.set_yticks([0, 0.5, 1], ["0", "50%", "100%"])
            panel.locator_params(axis="x", integer=True)
            panel.tick_params(labelbottom=name == resources[-1])
            panel.grid(visible=False)
            if scene.fleet:
                _mark_types(panel, of_type, is_named=resource == 0)
        panel.set_xlabel("servers, fullest first" + " (in groups)" * (len(loads) > _MOST_BARS))
        patches = [Patch(color=colour) for colour in colours[:6]]
        figure.legend(
            patches,
            scene.kinds[:6],
            loc="upper left",
            ncols=6,
            bbox_to_anchor=(0.07, 0.92),
        )
        figure.text(0.08, 0.93, self._title(), weight="bold")

        panel = figure.add_subplot(grid[:, 2])
        times, prices, floors = np.array(self._history).T
        label = "price" if scene.fleet else "servers"
        panel.plot(times, prices, color="#0072B2", marker="." * (len(times) == 1), label=label)
        if np.ptp(floors):
            panel.plot(times, floors, color="black", ls="--", lw=1, label=scene.floor_name)
        elif scene.floor:
            panel.axhline(scene.floor, color="black", ls="--", lw=1, label=scene.floor_name)
        panel.set(xlabel="job lifetimes", ylim=(0, 1.3 * (max(prices.max(), floors.max()) or 1)))
        panel.locator_params(axis="x", nbins=4)
        panel.legend(loc="lower right")


def _text_bars(loads: Floats, marks: list[str], resources: tuple[str, ...]) -> list[str]:
    """Draw servers as lines of text, from their ``loads`` of shape (servers, kinds, resources).

    Each line shows a group of servers, on its fullest resource. Equal lines are merged.
    """
    rows: Counter[str] = Counter()
    for group in np.array_split(loads, min(len(loads), _MOST_LINES)):
        resource = group.mean(axis=0).sum(axis=0).argmax()
        tops = group.mean(axis=0)[:, resource].cumsum().clip(max=1.6)
        edges = (tops * _TEXT_CAPACITY).round().astype(int)
        bar = "".join(np.repeat(marks, np.diff(edges, prepend=0))).ljust(_TEXT_CAPACITY)
        over = " !" * bool((group.sum(axis=1) > _OVER).any())
        name = resources[resource]
        rows[f"{bar[:_TEXT_CAPACITY]}|{bar[_TEXT_CAPACITY:]}{over} {name}"] += len(group)
    return [f"{servers:>7,} x {row}" for row, servers in rows.items()]


def _mark_types(panel: "Axes", of_type: dict[str, range], *, is_named: bool) -> None:
    """Draw a line between the bars of different server types, and optionally name each type."""
    for name, own in of_type.items():
        if own.start:
            panel.axvline(own.start, color="black", lw=0.8, ls=":")
        if is_named:
            panel.text(own.start, 1.55, f" {name}", va="top", size=8, clip_on=True)


def _draw_jobs(panel: "Axes", ranks: Ints, kinds: Ints, demands: Floats, colours: Floats) -> None:
    """Draw each server as a stack of its jobs. ``ranks`` is the position of each job's server."""
    order = np.lexsort((kinds, ranks))
    ranks, kinds, demands = ranks[order], kinds[order], demands[order]
    below = demands.cumsum() - demands
    bottoms = below - below[np.searchsorted(ranks, ranks)]
    panel.bar(ranks + 0.5, demands, 0.85, bottoms, color=colours[kinds], edgecolor="white", lw=0.4)


def _draw_groups(panel: "Axes", loads: Floats, colours: Floats) -> None:
    """Draw many servers as the mean loads of groups of them. ``loads`` is (servers, kinds)."""
    edges = np.unique(np.linspace(0, len(loads), 2 * _MOST_BARS + 1).round().astype(int))
    tops = (np.add.reduceat(loads, edges[:-1]) / np.diff(edges)[:, None]).cumsum(axis=1)
    for kind in reversed(range(len(colours))):
        panel.stairs(tops[:, kind], edges, fill=True, color=colours[kind])
