"""What all plots share: the runs to draw, their colours, points, bands, ratios and legends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qvps_qiskit.analysis.flavor_table import FlavorTable
from qvps_qiskit.analysis.observables import Sample
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.figures import Picture
from qvps_qiskit.theory.prediction import Prediction


@dataclass(frozen=True, eq=False)
class Plotted:
    """A run or a prediction to draw.

    Attributes:
        label: Its name, as Matplotlib takes it.
        sample: Its events; None for a prediction alone.
        variations: Returns the same events with the weights of each variation.
        measure: Returns a sample's table for the first fermion.
        predict: Returns the prediction, or with ``True`` that without interference, or None.
    """

    label: str
    sample: Sample | None
    variations: Callable[[], Sequence[Sample]]
    measure: Callable[[Sample], FlavorTable] | None
    predict: Callable[[bool], Prediction | None]


def colors(count: int, *, light: bool = False) -> list[Any]:
    """Return so many colours, no two alike."""
    if count > 20:
        return list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))
    paired = colormaps["tab20"](np.arange(20))
    return [*paired[light::2], *paired[1 - light :: 2]][:count]


def panels(given: Any, heights: Sequence[float], width: float = 6.0) -> tuple[Figure, list[Axes]]:
    """Return panels above each other, or as many of them as the user has ``given``."""
    if given is None:
        figure = Picture(width, sum(heights) + 1.1, layout="constrained")
        column = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        return figure, list(column[:, 0])
    axes = users_axes(given)
    return axes[0].figure.figure, axes[: len(heights)]


def users_axes(given: Any) -> list[Any]:
    """Return one set of axes, or an array of them, as a list."""
    axes = np.ravel(np.array(given, dtype=object)).tolist()
    if not axes or not all(isinstance(item, Axes) for item in axes):
        raise QvpsError("ax: expected Matplotlib axes, or a list of them.")
    return list(axes)


def points(axes: Axes, x: FloatArray, values: FloatArray, index: int, **options: Any) -> Any:
    """Draw values with their errors, in the marker of the run with this ``index``."""
    style: dict[str, Any] = {"fmt": "osD^vPX"[index % 7], "markersize": 3.5, "linewidth": 1.1}
    return axes.errorbar(x, values[0], values[1], zorder=3, **(style | options))


def band(axes: Axes, edges: FloatArray, values: Sequence[FloatArray], color: Any) -> None:
    """Draw the envelope of a run's own values, which come first, and its variations'."""
    if len(values) > 1:
        low, high = np.min(values, axis=0), np.max(values, axis=0)
        labelled = "variations" in axes.get_legend_handles_labels()[1]
        style = {"color": color, "alpha": 0.3, "linewidth": 0, "zorder": 1.5}
        style["label"] = None if labelled else "variations"
        axes.fill_between(np.repeat(edges, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2), **style)


def ratios(
    axes: Axes, edges: FloatArray, measured: Sequence[Sequence[FloatArray]], first: str
) -> None:
    """Draw each run over the first. ``measured`` has each run's values, then its variations'."""
    base, x = np.where(measured[0][0][0] != 0, measured[0][0][0], np.nan), centres(edges)
    axes.axhline(1, color="0.5", linewidth=0.8)
    for index, (own, color) in enumerate(zip(measured, colors(len(measured)), strict=True)):
        band(axes, edges, [values[0] / base for values in own], color)
        ratio = np.array([own[0][0] / base, own[0][1] / np.abs(base)])
        points(
            axes, x + shift(edges, index, len(measured)), ratio, index, color=color, markersize=2.5
        )
    low, high = axes.get_ylim()
    name = first if len(first) < 17 and len(measured) > 1 else "the first"
    axes.set(ylim=(max(low, 0), min(high, 2.5)))
    axes.set_ylabel(f"ratio to\n{name}" if len(measured) > 1 else "ratio")


def centres(edges: FloatArray) -> FloatArray:
    """Return the middles of bins."""
    return (edges[1:] + edges[:-1]) / 2


def shift(edges: FloatArray, index: int, count: int) -> FloatArray:
    """Return how far a run's points stand aside, so that error bars do not hide each other."""
    return np.diff(edges) * min(0.15, 0.6 / count) * (index - (count - 1) / 2)


def legend_above(axes: Axes, columns: int = 3) -> None:
    """Put the legend where no point can cross it."""
    longest = max(map(len, axes.get_legend_handles_labels()[1]), default=0)
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns if columns > 3 or longest < 22 else 2 if longest < 36 else 1,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.2,
    )
