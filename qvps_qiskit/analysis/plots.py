"""Pictures of one run, or of several with their ratio to the first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qvps_qiskit.analysis import canvas
from qvps_qiskit.analysis.canvas import Plotted
from qvps_qiskit.analysis.flavor_plot import flavor_figure
from qvps_qiskit.analysis.observables import Entries, Observable, Sample
from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.figures import Picture, literal
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.settings import suggestion, whole
from qvps_qiskit.base.text import quoted

_BINS, _MOST_INTEGERS = 25, 60
# An end of the range is left out as far as it holds no more than this share of the entries.
_TAIL = 5e-4


@dataclass(frozen=True)
class _Axis:
    """An observable, its name, and what it counts. One that ``falls`` gets a logarithmic scale."""

    observable: Observable
    name: str
    counted: str
    unit: str = "unit"
    falls: bool = False


_AXES = {
    "photons": _Axis(Entries.photons, "final dark photons", "events"),
    "z": _Axis(Entries.z, "$z$", "splittings", falls=True),
    "q2": _Axis(Entries.q2, r"$\log_{10}(\tilde q^2/\mathrm{GeV}^2)$", "splittings"),
    "mass": _Axis(Entries.mass, "jet mass [GeV]", "jets", "GeV", falls=True),
    "energy": _Axis(Entries.energy, "energy [GeV]", "final dark particles", "GeV", falls=True),
    "pt": _Axis(Entries.pt, "$p_T$ [GeV]", "final dark particles", "GeV", falls=True),
}
_KINEMATICS = ("photons", "z", "q2", "mass")
KINDS = ("flavor", "kinematics", *_AXES, "lund")


def plot(
    runs: Sequence[Plotted], kind: str | Callable[[Any], Any], bins: Any, density: bool, ax: Any
) -> Figure:
    """Return the picture of one of `KINDS`, or of a function of events."""
    if callable(kind):
        name = literal(getattr(kind, "__name__", "").strip("<>").replace("_", " "))
        own = partial(Entries.of_function, function=kind)
        axis = _Axis(own, "value" if name in ("", "lambda") else name, "entries")
    elif (kind := str(kind).lower().replace("flavour", "flavor")) not in KINDS:
        raise QvpsError(
            option("kind") + f": there is no plot {quoted(kind)}. {suggestion(kind, KINDS)}"
        )
    elif kind == "flavor":
        if bins is not None:
            raise QvpsError(
                option("bins") + ": the flavour plot has one bin for each number of splittings."
            )
        return flavor_figure(runs, ax)
    else:
        axis = _AXES.get(kind, _AXES["z"])
    samples = [[run.sample, *run.variations()] for run in runs if run.sample]
    if len(samples) < len(runs):
        raise QvpsError("A prediction has no kinematics, so only the flavour plot can show it.")
    labels, heights = [run.label for run in runs], [2.9, 1.0][: 1 + (sum(map(len, samples)) > 1)]
    if kind == "lund":
        return _lund([own[0] for own in samples], labels, bins, ax)
    if kind != "kinematics":
        figure, axes = canvas.panels(ax, heights, 5.6)
        _distribution(axes, samples, labels, axis, bins, density)
        return figure
    if ax is None:
        figure = Picture(10.8, 2 * (sum(heights) + 0.9), layout="constrained")
        quarters = figure.subfigures(2, 2, squeeze=False)
        options: dict[str, Any] = {"sharex": True, "squeeze": False, "height_ratios": heights}
        columns = [p.subplots(len(heights), **options)[:, 0] for p in quarters.flat]
    else:
        figure, columns = _given(ax, len(_KINEMATICS))
    for column, name in zip(columns, _KINEMATICS, strict=True):
        _distribution(column, samples, labels, _AXES[name], bins, density)
    return figure


def _given(ax: Any, count: int) -> tuple[Any, list[Any]]:
    if len(axes := canvas.users_axes(ax)) != count:
        raise QvpsError(f"ax: this plot has {count} panels, so it needs {count} axes.")
    return axes[0].figure.figure, [[panel] for panel in axes]


def _edges(
    samples: Sequence[Sample], observable: Observable, bins: Any, axes: int = 1
) -> tuple[list[FloatArray], bool]:
    """Return the edges on each axis, and whether the values are all whole numbers."""
    if bins is not None and not np.isscalar(bins):
        try:
            edges = np.array(bins, dtype=float)
        except (TypeError, ValueError):
            edges = np.zeros(0)
        if (
            edges.ndim != 1
            or len(edges) < 2
            or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all())
        ):
            raise QvpsError(
                option("bins") + ": expected a number of bins, or their edges in rising order."
            )
        return [edges] * axes, False
    if not isinstance(count := _BINS if bins is None else whole(bins), int) or count < 1:
        raise QvpsError(option("bins") + f": must be a whole number from 1 up, not {quoted(bins)}.")
    limits.require_within(count, limits.BINS, option("bins"), "Use fewer.")
    spans = [span for sample in samples for span in sample.spans(observable, _TAIL)]
    low, high = (
        pick([span[end] for span in spans] or [np.zeros(axes)], axis=0)
        for end, pick in enumerate((np.min, np.max))
    )
    if (integers := all(span[2] for span in spans)) and bins is None and axes == 1:
        step = 1 + (high[0] - low[0]) // _MOST_INTEGERS
        return [np.arange(low[0] - 0.5, high[0] + step, step)], True
    ends = zip(low, np.maximum(high, low + 1e-3 + 1e-9 * np.abs(low)), strict=True)
    return [np.linspace(*both, count + 1) for both in ends], integers


def _distribution(
    axes: Sequence[Axes],
    samples: Sequence[Sequence[Sample]],
    labels: Sequence[str],
    axis: _Axis,
    bins: Any,
    density: bool,
) -> None:
    (edges,), integers = _edges([own[0] for own in samples], axis.observable, bins)
    widths = np.diff(edges) if density else 1.0
    found = [[sample.histogram(axis.observable, [edges]) for sample in own] for own in samples]
    measured = [[values / widths for values, _ in own] for own in found]
    for index, (own, color) in enumerate(zip(measured, canvas.colors(len(samples)), strict=True)):
        x = canvas.centres(edges) + canvas.shift(edges, index, len(samples))
        axes[0].stairs(own[0][0], edges, color=color, baseline=None)
        canvas.points(axes[0], x, own[0], index, color=color, label=labels[index])
        canvas.band(axes[0], edges, [values[0] for values in own], color)
    values = np.concatenate([own[0][0] for own in measured])
    if axis.falls and (values >= 0).all() and values.any():
        axes[0].set_yscale("log")
    if integers:
        axes[0].xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(axes) > 1:
        canvas.ratios(axes[1], edges, measured, labels[0])
    each = f"{axis.counted} per event and {axis.unit if density else 'bin'}"
    axes[0].set_ylabel("fraction of events" if axis.counted == "events" and not density else each)
    canvas.legend_above(axes[0])
    outside = max(own[0][1] for own in found)
    axes[-1].set_xlabel(axis.name + f"  ({100 * outside:.2g}% lie outside)" * bool(outside))


def _lund(samples: Sequence[Sample], labels: Sequence[str], bins: Any, ax: Any) -> Figure:
    edges, _ = _edges(samples, Entries.lund, bins, 2)
    area = np.outer(*map(np.diff, edges))
    densities = [sample.histogram(Entries.lund, edges)[0][0] / area for sample in samples]
    low, high = min(np.nanmin(densities), 0), np.nanmax(densities, initial=1e-9)
    if ax is None:
        figure = Picture(4.6 * len(samples) + 1, 4.2, layout="constrained")
        panels = list(figure.subplots(1, len(samples), sharey=True, squeeze=False)[0])
    else:
        figure, columns = _given(ax, len(samples))
        panels = [column[0] for column in columns]
    for axes, label, density in zip(panels, labels, densities, strict=True):
        mesh = axes.pcolormesh(*edges, np.ma.masked_equal(density, 0).T, vmin=low, vmax=high)
        axes.set(xlabel=r"$\ln(1/\theta)$", title=label)
    panels[0].set_ylabel(r"$\ln(k_T/\mathrm{GeV})$")
    figure.colorbar(mesh, ax=panels, label="splittings per event and unit area")
    return figure
