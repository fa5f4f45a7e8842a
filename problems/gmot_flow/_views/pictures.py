"""Matplotlib pictures of a solution."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any, cast

import numpy as np

from gmot import GmotError, ModelError, Progress
from gmot.extension import Floats
from gmot_flow._results import SolvedFlow
from gmot_flow._views.layout import Points
from gmot_flow._views.scene import (
    COLOURS,
    FULLNESS,
    MEASURE_COLOURS,
    Scene,
    convergence,
    shown_curves,
)

try:
    import matplotlib.pyplot as plt
    from matplotlib.animation import FuncAnimation
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.collections import EllipseCollection, PolyCollection
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator, PercentFormatter
except ImportError as error:
    raise GmotError('Pictures need matplotlib, the plot extra: pip install ".[plot]"') from error

_MOST_LABELS = 30
_THINNEST, _VISIBLE = 0.12, 1e-3  # of the widest band
_MILLISECONDS_PER_FRAME = 150


def plot_load(result: SolvedFlow, step: int, commodity: Hashable, ax: Axes | None) -> Axes:
    if not (isinstance(step, Integral) and 0 <= step < result.problem.horizon):
        raise ModelError(
            f"step={step!r} must be a whole number, 0 to {result.problem.horizon - 1}."
        )
    drawing = _Map(result, commodity, ax)
    drawing.show(step)
    return drawing.ax


def animate(result: SolvedFlow, commodity: Hashable, ax: Axes | None) -> FuncAnimation:
    drawing = _Map(result, commodity, ax)
    figure, steps = cast("Figure", drawing.ax.get_figure()), result.problem.horizon
    return FuncAnimation(figure, drawing.show, steps, interval=_MILLISECONDS_PER_FRAME)


def plot_curves(result: SolvedFlow, commodity: Hashable, ax: Axes | None) -> Axes:
    curves = result.survey(commodity).curves
    names = shown_curves(curves)[::-1]
    ax, times = _chart(ax), np.arange(result.problem.horizon + 1)
    colours = [COLOURS[name] for name in names]
    ax.stackplot(times, [curves[name] for name in names], labels=names, colors=colours, step="post")
    ax.set(xlabel="time (steps)", ylabel="amount")
    ax.margins(0)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.legend(loc="lower right", reverse=True, fontsize="small", edgecolor="none")
    if commodity is not None:
        ax.set_title(f"Commodity {commodity}", loc="left", parse_math=False)
    return ax


def plot_convergence(result: SolvedFlow, history: Iterable[Progress], ax: Axes | None) -> Axes:
    measures, ax = convergence(result, history), _chart(ax)
    for name, (seconds, values) in measures.items():
        ax.semilogy(seconds, values, ".-", markersize=4, color=MEASURE_COLOURS[name], label=name)
    ax.set(xlabel="seconds", ylabel="relative error", xlim=(0, None))
    ax.grid(axis="y", color="0.92")
    if measures:
        ax.legend(frameon=False)
    else:
        ax.text(0.5, 0.5, "No error was recorded.", ha="center", transform=ax.transAxes)
    return ax


def _chart(ax: Axes | None) -> Axes:
    ax = ax or plt.subplots(figsize=(6.4, 3.8), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


class _Map:
    """The artists of a map. Their scales are the same at every step."""

    def __init__(self, result: SolvedFlow, commodity: Hashable, ax: Axes | None) -> None:
        self._scene = scene = Scene(result, commodity)
        ax = ax or plt.subplots(figsize=(7, 6), layout="constrained")[1]
        self.ax: Axes = ax
        self._suffix = "" if commodity is None else f", commodity {commodity}"
        roads = self._bands(np.full(len(scene.lanes), _VISIBLE * scene.peak))
        ax.add_collection(PolyCollection(roads, color=COLOURS["road"], linewidth=0))
        self._earlier = PolyCollection([], color=COLOURS["earlier"], linewidth=0)
        colours = LinearSegmentedColormap.from_list("fullness", FULLNESS)
        self._entering = PolyCollection([], cmap=colours, clim=(0, 1), linewidth=0)
        self._queues = EllipseCollection(
            0, 0, 0, units="y", offsets=self._pairs(scene.nodes), offset_transform=ax.transData
        )
        self._queues.set(color=COLOURS["waiting"], alpha=0.6, linewidth=0)
        for artist in (self._earlier, self._entering, self._queues):
            ax.add_collection(artist, autolim=False)
        labels = result.problem.network.nodes
        for label, (x, y) in zip(labels, self._pairs(scene.nodes), strict=True):
            if len(labels) <= _MOST_LABELS:
                box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": COLOURS["road"]}
                ax.text(
                    x, y, str(label), ha="center", va="center", size=8, bbox=box, parse_math=False
                )
        ax.update_datalim(
            self._pairs(
                scene.nodes[:, None] + 2 * scene.band * np.array([1 + 1j, -1 - 1j])
            ).reshape(-1, 2)
        )
        ax.margins(0.01)
        ax.autoscale_view()
        ax.set_aspect(1 / scene.narrowing)
        ax.set_axis_off()
        self._add_keys(result)

    def show(self, step: int) -> list[Artist]:
        scene = self._scene
        self._earlier.set_verts(self._bands(scene.under_way[step]))
        fullest_last = np.argsort(scene.fullness[step])
        self._entering.set_verts(self._bands(scene.load[step])[fullest_last])
        self._entering.set_array(scene.fullness[step, fullest_last])
        diameters = 3 * scene.band * np.sqrt(scene.waiting[step] / scene.large_queue)
        self._queues.set_widths(diameters)
        self._queues.set_heights(diameters)
        self.ax.set_title(f"Step {step}{self._suffix}", loc="left", parse_math=False)
        return []

    def _bands(self, amounts: Floats) -> Any:
        """(edges, 4, 2) corners. The end at the head is slanted, to show the direction."""
        scene = self._scene
        share = amounts / scene.peak
        width = scene.band * np.where(share >= _VISIBLE * 0.999, np.maximum(share, _THINNEST), 0)
        along = np.sign(scene.ends - scene.starts)
        inner = -1j * along * scene.band * (0.04 + 1.1 * scene.lanes)
        outer = inner - 1j * along * width
        cut = along * np.minimum(width, abs(scene.ends - scene.starts) / 2)
        corners = (
            scene.starts + inner,
            scene.ends + inner,
            scene.ends + outer - cut,
            scene.starts + outer,
        )
        return self._pairs(np.stack(corners, axis=1))

    def _add_keys(self, result: SolvedFlow) -> None:
        scene, ax = self._scene, self.ax
        if (result.problem.network.capacity < np.inf).any():
            bar = ax.figure.colorbar(
                self._entering, ax=ax, shrink=0.45, aspect=25, pad=0.01, format=PercentFormatter(1)
            )
            bar.set_label("load as a share of capacity", size="small")
            bar.ax.tick_params(labelsize="small", length=0)
            bar.outline.set_visible(False)
        keys: list[Artist] = [
            Patch(color=FULLNESS[0], label=f"entering (widest {_short(scene.peak)})")
        ]
        if (result.problem.network.transit > 1).any():
            keys.append(Patch(color=COLOURS["earlier"], label="entered earlier"))
        if scene.waiting.any():
            label = f"waiting (largest {_short(scene.waiting.max())})"
            keys.append(Line2D([], [], ls="", marker="o", color=COLOURS["waiting"], label=label))
        ax.legend(
            handles=keys,
            frameon=False,
            fontsize="small",
            handlelength=1.2,
            loc="upper center",
            bbox_to_anchor=(0.5, 0.01),
            ncols=3,
        )

    def _pairs(self, places: Points) -> Floats:
        """In the user's own coordinates, so that more can be drawn on the map."""
        return np.stack([places.real / self._scene.narrowing, places.imag], axis=-1)


def _short(amount: float) -> str:
    return f"{amount:,.0f}" if 100 <= amount < 1e9 else f"{amount:.3g}"
