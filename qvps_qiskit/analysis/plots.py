"""Pictures of one run, or of several with their ratio to the first."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qvps_qiskit.analysis import canvas, scales
from qvps_qiskit.analysis.binning import Bins, choose_bins, logarithmic_bins
from qvps_qiskit.analysis.canvas import DrawnSeries, Plotted, UserAxes
from qvps_qiskit.analysis.flavor_plot import flavor_figure
from qvps_qiskit.analysis.observables import Entries, EventFunction, Observable, Sample
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.figures import Picture, literal
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.settings import suggestion
from qvps_qiskit.base.text import quoted


@dataclass(frozen=True)
class _Axis:
    """An observable, with what its plot says of it.

    Attributes:
        observable: Gives the entries.
        name: The label of the horizontal axis.
        counted: What an entry is, in the plural.
        unit: The unit of the values.
        logarithmic: Whether the distribution falls so steeply that it needs a logarithmic scale.
    """

    observable: Observable
    name: str
    counted: str
    unit: str = "unit"
    logarithmic: bool = False


_AXES = {
    "photons": _Axis(Entries.photons, "final dark photons", "events"),
    "gluons": _Axis(Entries.gluons, "final dark gluons", "events"),
    "scalars": _Axis(Entries.scalars, "final dark scalars", "events"),
    "z": _Axis(Entries.z, "$z$", "splittings", logarithmic=True),
    "q2": _Axis(Entries.q2, r"$\log_{10}(\tilde q^2/\mathrm{GeV}^2)$", "splittings"),
    "mass": _Axis(Entries.mass, "jet mass [GeV]", "jets", "GeV", logarithmic=True),
    "energy": _Axis(
        Entries.energy, "energy [GeV]", "final dark particles", "GeV", logarithmic=True
    ),
    "pt": _Axis(Entries.pt, "$p_T$ [GeV]", "final dark particles", "GeV", logarithmic=True),
}
_KINEMATICS = ("photons", "z", "q2", "mass")
KINDS = ("flavor", "kinematics", *_AXES, "lund")
# The kinds whose values can span decades, and are not logarithms already.
_LOG_X_KINDS = ("z", "mass", "energy", "pt")
# The heights, in inches, of a distribution's panel and of its ratios' panel.
_HEIGHTS = (2.9, 1.0)


@dataclass(frozen=True, eq=False)
class PlotOptions:
    """The arguments of these names that the exported `plot` takes."""

    bins: Bins
    density: bool
    log: bool | None
    log_x: bool


@dataclass(frozen=True, eq=False)
class _DrawnRun:
    """A run's name, its events, and the same events with the weights of each variation."""

    label: str
    sample: Sample
    variations: Sequence[Sample]


def plot(
    plotted: Sequence[Plotted],
    kind: str | EventFunction,
    options: PlotOptions,
    ax: UserAxes | None,
) -> Figure:
    """Return the picture of one of `KINDS`, or of a function of events."""
    if not callable(kind):
        kind = _checked_kind(kind)
        if options.log_x and kind not in _LOG_X_KINDS:
            raise QvpsError(
                option("log_x") + f": the plot {quoted(kind)} has no use for it. It is for "
                f"{', '.join(_LOG_X_KINDS)} and your own functions."
            )
    if kind == "flavor":
        if options.bins is not None:
            raise QvpsError(
                option("bins") + ": the flavour plot has one bin for each number of splittings."
            )
        return flavor_figure(plotted, ax, logarithmic=bool(options.log))

    runs = [_DrawnRun(run.label, run.sample, run.variations()) for run in plotted if run.sample]
    if len(runs) < len(plotted):
        raise QvpsError("A prediction has no kinematics, so only the flavour plot can show it.")
    if kind == "lund":
        return _lund_figure(runs, options, ax)
    has_ratios = len(runs) > 1 or bool(runs[0].variations)
    heights = _HEIGHTS if has_ratios else _HEIGHTS[:1]
    if kind == "kinematics":
        figure, quarters = _four_panels(ax, heights)
        for axes, name in zip(quarters, _KINEMATICS, strict=True):
            _draw_distribution(axes, runs, _AXES[name], options)
    else:
        figure, axes = canvas.panels(ax, heights, 5.6)
        axis = _axis_of_function(kind) if callable(kind) else _AXES[kind]
        _draw_distribution(axes, runs, axis, options)
    return figure


def _checked_kind(given: object) -> str:
    kind = str(given).lower().replace("flavour", "flavor")
    if kind not in KINDS:
        raise QvpsError(
            option("kind") + f": there is no plot {quoted(kind)}. {suggestion(kind, KINDS)}"
        )
    return kind


def _axis_of_function(function: EventFunction) -> _Axis:
    """A user's function gives the axis its name, if it has one."""
    name = literal(getattr(function, "__name__", "").strip("<>").replace("_", " "))
    if name in ("", "lambda"):
        name = "value"
    return _Axis(partial(Entries.of_function, function=function), name, "entries")


def _users_panels(ax: UserAxes, count: int) -> tuple[Figure, list[Axes]]:
    figure, axes = canvas.users_panels(ax)
    if len(axes) != count:
        raise QvpsError(f"ax: this plot has {count} panels, so it needs {count} axes.")
    return figure, axes


def _four_panels(ax: UserAxes | None, heights: Sequence[float]) -> tuple[Figure, list[list[Axes]]]:
    """Return a figure, and the panels in each quarter. The user's axes have no room for ratios."""
    if ax is not None:
        users_figure, axes = _users_panels(ax, len(_KINEMATICS))
        return users_figure, [[panel] for panel in axes]
    figure = Picture(10.8, 2 * (sum(heights) + 0.9), layout="constrained")
    quarters = []
    for quarter in figure.subfigures(2, 2, squeeze=False).flat:
        column = quarter.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        quarters.append(list(column[:, 0]))
    return figure, quarters


def _draw_distribution(
    axes: Sequence[Axes], runs: Sequence[_DrawnRun], axis: _Axis, options: PlotOptions
) -> None:
    """Draw each run's histogram in the first of the ``axes``, and their ratios in any second."""
    choose = logarithmic_bins if options.log_x else choose_bins
    binning = choose([run.sample for run in runs], axis.observable, options.bins)
    (edges,) = binning.edges
    widths = np.diff(edges) if options.density else 1.0
    top = axes[0]
    if options.log_x:
        for panel in axes:
            panel.set_xscale("log")
    measured = []
    all_values = []
    outside = 0.0
    for position, run in enumerate(runs):
        series = DrawnSeries(position, len(runs))
        samples = (run.sample, *run.variations)
        histograms = [sample.histogram(axis.observable, [edges]) for sample in samples]
        contents = [histogram.contents / widths for histogram in histograms]
        curves = [values for values, _ in contents]
        top.stairs(curves[0], edges, color=series.color, baseline=None)
        canvas.points(top, edges, contents[0], series, label=run.label, few=histograms[0].few)
        canvas.band(top, edges, curves, series.color)
        measured.append(contents)
        all_values.append(curves[0])
        outside = max(outside, histograms[0].outside)

    is_logarithmic = axis.logarithmic if options.log is None else options.log
    if is_logarithmic:
        scales.make_logarithmic(top, [values for run in measured for values, _ in run])
        canvas.mark_cut_off(top, edges, all_values)
    if binning.integers:
        top.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(axes) > 1:
        canvas.ratios(axes[1], edges, measured, runs[0].label, logarithmic=bool(options.log))
    top.set_ylabel(_vertical_label(axis, options.density))
    canvas.legend_above(top)
    note = f"  ({100 * outside:.2g}% lie outside)" if outside else ""
    axes[-1].set_xlabel(axis.name + note)


def _vertical_label(axis: _Axis, density: bool) -> str:
    if density:
        return f"{axis.counted} per event and {axis.unit}"
    if axis.counted == "events":
        return "fraction of events"
    return f"{axis.counted} per event and bin"


def _color_scale(densities: FloatArray, *, logarithmic: bool) -> Normalize:
    """Return one scale for all ``densities``. Signed weights can make some of them negative."""
    positive = densities[densities > 0]
    if logarithmic and len(positive):
        return LogNorm(positive.min(), positive.max())
    return Normalize(min(np.nanmin(densities), 0), np.nanmax(densities, initial=1e-9))


def _lund_figure(runs: Sequence[_DrawnRun], options: PlotOptions, ax: UserAxes | None) -> Figure:
    """Return each run's density of splittings in the Lund plane, all on one colour scale."""
    samples = [run.sample for run in runs]
    edges = choose_bins(samples, Entries.lund, options.bins, dimensions=2).edges
    area = np.outer(*map(np.diff, edges))
    densities = [run.sample.histogram(Entries.lund, edges).contents[0] / area for run in runs]
    norm = _color_scale(np.array(densities), logarithmic=bool(options.log))
    figure: Figure
    if ax is None:
        figure = Picture(4.6 * len(runs) + 1, 4.2, layout="constrained")
        panels = list(figure.subplots(1, len(runs), sharey=True, squeeze=False)[0])
    else:
        figure, panels = _users_panels(ax, len(runs))
    for axes, run, density in zip(panels, runs, densities, strict=True):
        mesh = axes.pcolormesh(*edges, np.ma.masked_equal(density, 0).T, norm=norm)
        axes.set(xlabel=r"$\ln(1/\theta)$", title=run.label)
    panels[0].set_ylabel(r"$\ln(k_T/\mathrm{GeV})$")
    figure.colorbar(mesh, ax=panels, label="splittings per event and unit area")
    return figure
