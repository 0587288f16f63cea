"""Pictures of one run, or of several with their ratio to the first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from qvps_qiskit.analysis.flavor_table import FlavorTable
from qvps_qiskit.analysis.observables import Entries, Observable, Sample
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.figures import Picture, literal
from qvps_qiskit.theory.prediction import Prediction, conditional, shown_flavors
from qvps_qiskit.theory.series import same_rows

_AXES: dict[str, tuple[Observable, str, str]] = {
    "photons": (Entries.photons, "final dark photons", "fraction of events"),
    "z": (Entries.z, "$z$", "splittings per event and bin"),
    "q2": (Entries.q2, r"$\log_{10}(\tilde q^2/\mathrm{GeV}^2)$", "splittings per event and bin"),
    "mass": (Entries.mass, "jet mass [GeV]", "jets per event and bin"),
}
KINDS = ("flavor", "kinematics", *_AXES, "lund")
_STACK = ("#b9a4d9", "#7fd3dc", "#f2c27b", "#a8d58f", "#eea3b0", "#c9c9c9")
_BINS = 25


@dataclass(frozen=True, eq=False)
class Plotted(Sample):
    """A run to draw. ``flavor`` returns its table for the first fermion, and the prediction."""

    label: str
    flavor: Callable[[], tuple[FlavorTable, Prediction | None]]


def plot(runs: Sequence[Plotted], kind: str) -> Figure:
    """Return the picture of one of `KINDS`."""
    if kind == "flavor":
        return _flavor(runs)
    if kind == "lund":
        return _lund(runs)
    names = list(_AXES) if kind == "kinematics" else [kind]
    side = 2 if len(names) > 1 else 1
    figure = Picture(5.4 * side, (4.6 if len(runs) > 1 else 3.8) * side, layout="constrained")
    for panel, name in zip(figure.subfigures(side, side, squeeze=False).flat, names, strict=True):
        _distribution(panel, runs, name)
    return figure


def _points(axes: Axes, x: FloatArray, values: FloatArray, index: int, **options: Any) -> None:
    style: dict[str, Any] = {
        "fmt": "osD^v"[index % 5],
        "color": f"C{index}",
        "markersize": 3.5,
        "linewidth": 1.1,
    }
    axes.errorbar(x, values[0], values[1], **(style | options))


def _ratio(
    axes: Axes, x: FloatArray, measured: Sequence[FloatArray], labels: Sequence[str]
) -> None:
    """Draw each run over the first, whose own error is the band."""
    base = np.where(measured[0][0] != 0, measured[0][0], np.nan)
    band = measured[0][1] / np.abs(base)
    axes.fill_between(x, 1 - band, 1 + band, step="mid", color="C0", alpha=0.2, linewidth=0)
    axes.axhline(1, color="C0", linewidth=0.8)
    for index, values in enumerate(measured[1:], 1):
        _points(axes, x, np.array([values[0] / base, values[1] / np.abs(base)]), index)
    low, high = axes.get_ylim()
    axes.set(ylabel=f"ratio to\n{labels[0][:16]}", ylim=(max(low, 0), min(high, 3)))


def _edges(runs: Sequence[Plotted], observable: Observable, axes: int) -> list[FloatArray]:
    points = [point for run in runs for point in run.extremes(observable)]
    span = np.array(points or [np.zeros(axes)])
    return [
        np.linspace(low, max(high, low + 1e-3), _BINS + 1)
        for low, high in zip(span.min(axis=0), span.max(axis=0), strict=True)
    ]


def _distribution(panel: SubFigure, runs: Sequence[Plotted], name: str) -> None:
    observable, across, up = _AXES[name]
    (edges,) = _edges(runs, observable, 1)
    if name == "photons":
        edges = np.arange(-0.5, edges[-1] + 1)
    rows = 2 if len(runs) > 1 else 1
    axes = panel.subplots(rows, sharex=True, squeeze=False, height_ratios=[3, 1][:rows])[:, 0]
    centres, labels = (edges[1:] + edges[:-1]) / 2, [literal(run.label) for run in runs]
    measured = [run.histogram(observable, [edges]) for run in runs]
    for index, values in enumerate(measured):
        axes[0].stairs(values[0], edges, color=f"C{index}", baseline=None)
        _points(axes[0], centres, values, index, label=labels[index])
    values = np.concatenate([values[0] for values in measured])
    if name in ("z", "mass") and (values >= 0).all() and values.any():
        axes[0].set_yscale("log")
    if name == "photons":
        axes[0].xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(runs) > 1:
        _ratio(axes[1], centres, measured, labels)
    axes[0].set_ylabel(up)
    axes[0].legend(frameon=False)
    axes[-1].set_xlabel(across)


def _lund(runs: Sequence[Plotted]) -> Figure:
    edges = _edges(runs, Entries.lund, 2)
    area = np.diff(edges[0])[0] * np.diff(edges[1])[0]
    densities = [run.histogram(Entries.lund, edges)[0] / area for run in runs]
    low, high = min(np.nanmin(densities), 0), np.nanmax(densities, initial=1e-9)
    figure = Picture(4.6 * len(runs) + 1, 4.2, layout="constrained")
    panels = figure.subplots(1, len(runs), sharey=True, squeeze=False)[0]
    for axes, run, density in zip(panels, runs, densities, strict=True):
        mesh = axes.pcolormesh(*edges, np.ma.masked_equal(density, 0).T, vmin=low, vmax=high)
        axes.set(xlabel=r"$\ln(1/\theta)$", title=literal(run.label))
    panels[0].set_ylabel(r"$\ln(k_T/\mathrm{GeV})$")
    figure.colorbar(mesh, ax=panels, label="splittings per event and unit area")
    return figure


def _flavor(runs: Sequence[Plotted]) -> Figure:
    """The paper's figure: p₂(n) above the histogram of n, with pulls or ratios below."""
    tables, predictions = zip(*(run.flavor() for run in runs), strict=True)
    labels, rows = [literal(run.label) for run in runs], max(t.splittings.shape[1] for t in tables)
    n, edges = np.arange(rows), np.arange(rows + 1) - 0.5
    panels = 3 if len(runs) > 1 or predictions[0] else 2
    figure = Picture(6.2, 2.0 * panels + 0.8, layout="constrained")
    top, middle, *below = figure.subplots(panels, sharex=True, height_ratios=[3, 3, 1.4][:panels])
    flavor = (shown_flavors(tables[0].given) or [0])[0]

    def padded(values: FloatArray, blank: float) -> FloatArray:
        return np.pad(values, ((0, 0), (0, rows - values.shape[1])), constant_values=blank)

    given = [padded(t.given[..., min(flavor, t.given.shape[2] - 1)], np.nan) for t in tables]
    counts = [padded(table.splittings, 0) for table in tables]
    for index, prediction in enumerate(predictions):
        shift = 0.12 * (index - (len(runs) - 1) / 2)
        name = f"{tables[index].events} events: {labels[index]}"
        _points(top, n + shift, given[index], index, label=name, zorder=3)
        _points(middle, n + shift, counts[index], index, zorder=3)
        if prediction is None:
            continue
        joint = same_rows(prediction.probability, np.zeros((rows, 1)))[0][:rows]
        expected = conditional(joint, joint.shape[1])[:, min(flavor, joint.shape[1] - 1)]
        line = {"color": "black" if len(runs) == 1 else f"C{index}", "baseline": None, "zorder": 2}
        top.stairs(expected, edges, label=None if index else "prediction", **line)
        middle.stairs(joint.sum(axis=1), edges, label=None if index else "prediction", **line)
        if len(runs) == 1:
            if prediction.paper_p2 is not None:
                formula = padded(prediction.paper_p2[None, :rows], np.nan)[0]
                top.stairs(formula, edges, linestyle=":", label="paper's formula", **line)
            _pulls(below[0], n, [(given[0], expected), (counts[0], joint.sum(axis=1))], flavor)
    if len(runs) == 1:
        _stack(middle, edges, tables[0].joint[0])
    else:
        _ratio(below[0], n.astype(float), counts, labels)
    top.set(ylabel=f"$p_{{{flavor + 1}}}(n)$", ylim=(-0.03, min(1.05, max(top.get_ylim()[1], 0.1))))
    top.legend(frameon=False)
    middle.set_ylabel("fraction of events")
    figure.axes[-1].set(xlabel="number of splittings $n$", xlim=(edges[0], edges[-1]))
    figure.axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _stack(axes: Axes, edges: FloatArray, joint: FloatArray) -> None:
    tops = np.cumsum(joint, axis=1)
    for flavor in range(joint.shape[1]):
        label = rf"ends as $\chi_{{{flavor + 1}}}$" if joint.shape[1] > 1 else "events"
        base, color = tops[:, flavor] - joint[:, flavor], _STACK[flavor % len(_STACK)]
        axes.stairs(tops[:, flavor], edges, baseline=base, fill=True, color=color, label=label)
    axes.legend(frameon=False, ncols=1 + joint.shape[1] // 6)


def _pulls(
    axes: Axes, n: FloatArray, pairs: Sequence[tuple[FloatArray, FloatArray]], flavor: int
) -> None:
    names = (f"$p_{{{flavor + 1}}}(n)$", "$P(n)$")
    axes.axhspan(-1, 1, color="0.9", linewidth=0)
    for (measured, expected), name, style in zip(pairs, names, ("oC0", "sC4"), strict=True):
        pull = (measured[0] - expected) / np.where(measured[1] > 1e-9, measured[1], np.nan)
        axes.plot(n, pull, style, markersize=3.5, label=name)
    reach = max(3.5, *np.abs(axes.get_ylim()))
    axes.set(ylabel="pull", ylim=(-reach, reach))
    axes.legend(ncols=2, fontsize="small", frameon=False, loc="upper right", borderaxespad=0)
