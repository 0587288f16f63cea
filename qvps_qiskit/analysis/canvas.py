"""What all plots share: the runs to draw, their colours, points, bands, ratios and legends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from matplotlib.typing import ColorType
from numpy.typing import NDArray

from qvps_qiskit.analysis import scales
from qvps_qiskit.analysis.flavor_table import FlavorTable
from qvps_qiskit.analysis.observables import Sample
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.figures import Picture
from qvps_qiskit.theory.prediction import Prediction

#: What a user passes as ``ax``: one set of axes, or several.
UserAxes = Axes | Sequence[Axes] | NDArray[np.object_]
_MARKERS = "osD^vPX"
_PALETTE_SIZE = 20
# The places of the dark and the light red among `colors`.
_REDS = (3, 13)
# The widths of a legend and of the symbol before each label, in characters.
_LEGEND_CHARACTERS = 84
_HANDLE_CHARACTERS = 6
FEW_EVENTS = "few effective events"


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

    @property
    def has_gluons(self) -> bool:
        """Whether the model has colours."""
        if self.sample is not None:
            return self.sample.dark.colored
        prediction = self.predict(False)
        return prediction is not None and prediction.color_splittings is not None


class DrawnSeries(NamedTuple):
    """One of the ``total`` runs in a plot. Its ``position`` picks its colour and its marker."""

    position: int
    total: int

    @property
    def color(self) -> ColorType:
        """The colour of this run."""
        return _run_colors(self.total)[self.position]

    def x(self, axes: Axes, edges: FloatArray) -> FloatArray:
        """Return where its points stand in some bins: a little aside from those of other runs."""
        if axes.get_xscale() == "log":
            return np.exp(self._beside_centres(np.log(edges)))
        return self._beside_centres(edges)

    def _beside_centres(self, edges: FloatArray) -> FloatArray:
        centres = (edges[1:] + edges[:-1]) / 2
        spacing = np.diff(edges) * min(0.15, 0.6 / self.total)
        return centres + spacing * (self.position - (self.total - 1) / 2)


def colors(count: int, *, light: bool = False) -> list[ColorType]:
    """Return ``count`` different colours. The dark ones come first, unless ``light`` is set."""
    if count > _PALETTE_SIZE:
        return list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))
    palette = colormaps["tab20"](np.arange(_PALETTE_SIZE))
    darks = list(palette[::2])
    lights = list(palette[1::2])
    ordered = lights + darks if light else darks + lights
    return ordered[:count]


def _run_colors(count: int) -> list[ColorType]:
    """Return a colour for each run. Red is left to the prediction without interference."""
    if count > _PALETTE_SIZE - len(_REDS):
        return list(colormaps["viridis"](np.linspace(0, 0.95, count)))
    others = [color for place, color in enumerate(colors(_PALETTE_SIZE)) if place not in _REDS]
    return others[:count]


def panels(
    ax: UserAxes | None, heights: Sequence[float], width: float
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, one above the other, with sizes in inches.

    If the user has given ``ax``, those are the panels, and there may be fewer than ``heights``.
    """
    if ax is None:
        figure = Picture(width, sum(heights) + 1.1, layout="constrained")
        column = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        return figure, list(column[:, 0])
    users_figure, axes = users_panels(ax)
    return users_figure, axes[: len(heights)]


def users_panels(ax: UserAxes) -> tuple[Figure, list[Axes]]:
    """Return the figure of the user's axes, and the axes as a list."""
    axes = np.ravel(np.array(ax, dtype=object)).tolist()
    if not axes or not all(isinstance(item, Axes) for item in axes):
        raise QvpsError("ax: expected Matplotlib axes, or a list of them.")
    # The axes may lie in a subfigure, whose own ``figure`` is the outermost one.
    return axes[0].figure.figure, axes


def points(
    axes: Axes,
    edges: FloatArray,
    measured: FloatArray,
    series: DrawnSeries,
    *,
    label: str | None = None,
    size: float = 3.5,
    few: BoolArray | None = None,
) -> None:
    """Draw ``measured[value or error, bin]`` as points with error bars.

    Those with ``few`` effective events are hollow.
    """
    values, errors = measured
    x = series.x(axes, edges)
    marker = _MARKERS[series.position % len(_MARKERS)]
    axes.errorbar(
        x,
        values,
        errors,
        fmt=marker,
        markersize=size,
        linewidth=1.1,
        color=series.color,
        label=label,
        zorder=3,
    )
    if few is not None:
        hollow_points(axes, x, np.where(few, values, np.nan), marker, series.color)


def hollow_points(
    axes: Axes, x: FloatArray | IntArray, y: FloatArray, marker: str, color: ColorType
) -> None:
    """Cover the points that have few effective events with hollow ones. The others have NaN."""
    shown = np.isfinite(y)
    if not shown.any():
        return
    axes.plot(
        x[shown],
        y[shown],
        marker=marker,
        markersize=5,
        markerfacecolor="white",
        linestyle="none",
        color=color,
        label=f"_{FEW_EVENTS}" if FEW_EVENTS in _labels(axes) else FEW_EVENTS,
        zorder=3.5,
    )


def band(
    axes: Axes,
    edges: FloatArray,
    curves: Sequence[FloatArray],
    color: ColorType,
    *,
    named: bool = True,
) -> None:
    """Shade the range of some ``curves[bin]``: a run's own, and one for each variation."""
    if len(curves) < 2:
        return
    needs_label = named and "variations" not in _labels(axes)
    axes.fill_between(
        np.repeat(edges, 2)[1:-1],
        np.repeat(np.min(curves, axis=0), 2),
        np.repeat(np.max(curves, axis=0), 2),
        color=color,
        alpha=0.3,
        linewidth=0,
        zorder=1.5,
        label="variations" if needs_label else None,
    )


def mark_cut_off(axes: Axes, edges: FloatArray, curves: Sequence[FloatArray]) -> None:
    """Draw arrows for the values beyond a panel's range, given one of ``curves[bin]`` a run."""
    for position, values in enumerate(curves):
        series = DrawnSeries(position, len(curves))
        scales.mark_cut_off(axes, series.x(axes, edges), values, series.color)


def ratios(
    axes: Axes,
    edges: FloatArray,
    runs: Sequence[Sequence[FloatArray]],
    first_label: str,
    *,
    logarithmic: bool,
) -> None:
    """Draw the ratio of each run to the first, with an arrow for each that is off the scale.

    Each of the ``runs`` is its own ``[value or error, bin]``, followed by those of its variations.
    """
    first_values, _ = runs[0][0]
    reference = np.where(first_values != 0, first_values, np.nan)
    axes.axhline(1, color="0.5", linewidth=0.8)
    curves = []
    for position, histograms in enumerate(runs):
        series = DrawnSeries(position, len(runs))
        varied = [values / reference for values, _ in histograms]
        band(axes, edges, varied, series.color, named=False)
        values, errors = histograms[0]
        ratio = np.array([values / reference, errors / np.abs(reference)])
        points(axes, edges, ratio, series, size=2.5)
        # Where only the first run is empty, the ratio is infinite and gets an arrow.
        with np.errstate(divide="ignore", invalid="ignore"):
            curves.append(values / first_values)
    scales.set_ratio_range(axes, curves, logarithmic=logarithmic)
    mark_cut_off(axes, edges, curves)
    legend_above(axes)
    name = first_label if len(first_label) < 17 else "the first"
    axes.set_ylabel(f"ratio to\n{name}" if len(runs) > 1 else "ratio")


def _labels(axes: Axes) -> list[str]:
    _, labels = axes.get_legend_handles_labels()
    return labels


def has_new_labels(axes: Axes, above: Axes) -> bool:
    """Return whether a panel's legend would say anything that the one ``above`` does not."""
    return not set(_labels(axes)) <= set(_labels(above))


def _columns_that_fit(labels: Sequence[str]) -> int:
    lengths = [len(label) + _HANDLE_CHARACTERS for label in labels]
    for count in (3, 2):
        columns = np.array_split(lengths, count)
        if sum(column.max(initial=0) for column in columns) <= _LEGEND_CHARACTERS:
            return count
    return 1


def _rank_in_legend(handle: object) -> int:
    """The runs come first, then what their marks and bands mean, and then the predicted lines."""
    if isinstance(handle, ErrorbarContainer):
        return 0
    return 2 if isinstance(handle, StepPatch) else 1


def legend_above(axes: Axes, columns: int | None = None) -> None:
    """Put the legend where no point can cross it. By default, long labels get fewer columns."""
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    order = sorted(range(len(labels)), key=lambda entry: _rank_in_legend(handles[entry]))
    labels = [labels[entry] for entry in order]
    axes.legend(
        [handles[entry] for entry in order],
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns or _columns_that_fit(labels),
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.2,
    )
