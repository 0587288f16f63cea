"""The paper's figure: p₂(n) above the histogram of n, with pulls or ratios below."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qvps_qiskit.analysis import canvas
from qvps_qiskit.analysis.canvas import Plotted
from qvps_qiskit.analysis.flavor_table import FlavorTable
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.theory.prediction import Prediction
from qvps_qiskit.theory.tabulation import shown_flavors

# A value of n is shown if it has this share of the events, and its p(n) with so many events.
_SHOWN_SHARE, _SHOWN_EVENTS = 0.005, 10


class _Window:
    """The values of n that are worth showing, and the flavour."""

    def __init__(self, totals: Sequence[FloatArray], flavor: int) -> None:
        kept = [
            np.flatnonzero(t >= min(_SHOWN_SHARE, t.max() / 20)) for t in map(np.nan_to_num, totals)
        ]
        first, last = min(n[0] for n in kept), max(max(n[-1] for n in kept), 1)
        self.n, self.flavor = np.arange(first if first > 3 else 0, last + 1), flavor
        self.edges = np.append(self.n, last + 1) - 0.5

    def cut(self, values: FloatArray, blank: float = 0.0) -> FloatArray:
        """Return the shown part of an array whose last axis is n."""
        padding = [(0, 0)] * (values.ndim - 1) + [(0, self.n[-1] + 1)]
        return np.pad(values, padding, constant_values=blank)[..., self.n]

    def given(self, given: FloatArray) -> FloatArray:
        """Return the shown part of ``given[..., n, flavor]``."""
        return self.cut(given[..., min(self.flavor, given.shape[-1] - 1)], np.nan)


def flavor_figure(runs: Sequence[Plotted], given_axes: Any) -> Figure:
    """Return the figure. Points are measured, and lines are predicted."""
    tables = [
        [run.measure(sample) for sample in (run.sample, *run.variations())]
        if run.sample and run.measure
        else []
        for run in runs
    ]
    predictions, alone = [run.predict(False) for run in runs], len(runs) == 1
    totals = [own[0].splittings[0] for own in tables if own]
    totals += [p.splittings for p, own in zip(predictions, tables, strict=True) if p and not own]
    lead: Any = tables[0][0] if tables[0] else predictions[0]
    window = _Window(totals, (shown_flavors(lead.given) or [0])[0])
    compared = bool(tables[0] and predictions[0]) if alone else True
    figure, axes = canvas.panels(given_axes, [2.6, 1.9, 0.9][: 2 + compared], 6.4)

    counts, colors = [], canvas.colors(len(runs))
    for index, (run, own, prediction) in enumerate(zip(runs, tables, predictions, strict=True)):
        counts.append([window.cut(table.splittings) for table in own])
        if own:
            label = f"{run.label}, {own[0].events} events"
            _measured(axes, window, own, (index, len(runs)), label)
        if prediction is not None:
            name = run.label if not own else "prediction" if alone else None
            _predicted(axes, window, prediction, name, color="black" if alone else colors[index])
            counts[-1] = counts[-1] or [np.outer([1, 0], window.cut(prediction.splittings))]
    if alone:
        _beside(axes, window, runs[0], predictions[0], tables[0])
    elif len(axes) > 2:
        canvas.ratios(axes[2], window.edges, counts, runs[0].label)

    axes[0].set_ylabel(rf"ends as $\chi_{{{window.flavor + 1}}}$:  $p_{{{window.flavor + 1}}}(n)$")
    top = min(1.02, max(axes[0].get_ylim()[1], 0.01))
    axes[0].set_ylim(-0.03 * top, top)
    canvas.legend_above(axes[0])
    if len(axes) > 1:
        axes[1].set(ylabel="fraction of events", ylim=(min(axes[1].dataLim.y0, 0), None))
    outside = max(abs(total.sum() - window.cut(total).sum()) for total in totals)
    note = f"  (the tails, {100 * outside:.2g}%, are not shown)" * bool(outside > 1e-6)
    axes[-1].set(xlabel=f"number of splittings $n${note}", xlim=window.edges[[0, -1]])
    axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _enough(window: _Window, table: FlavorTable) -> FloatArray:
    """Return 1 where p(n) has enough events to be drawn, and else NaN."""
    events = window.cut(table.splittings[0]) * table.effective
    return np.where(events >= min(_SHOWN_EVENTS, events.max() / 4), 1.0, np.nan)


def _measured(
    axes: Sequence[Axes],
    window: _Window,
    tables: Sequence[FlavorTable],
    place: tuple[int, int],
    label: str,
) -> None:
    x, color = window.n + canvas.shift(window.edges, *place), canvas.colors(place[1])[place[0]]
    given = [window.given(table.given) * _enough(window, tables[0]) for table in tables]
    counts = [window.cut(table.splittings) for table in tables]
    for panel, values in zip(axes, (given, counts), strict=False):
        named = label if panel is axes[0] else None
        canvas.points(panel, x, values[0], place[0], color=color, label=named)
        canvas.band(panel, window.edges, [value[0] for value in values], color)


def _predicted(
    axes: Sequence[Axes], window: _Window, prediction: Prediction, label: str | None, **style: Any
) -> None:
    curves = window.given(prediction.given), window.cut(prediction.splittings)
    for panel, curve in zip(axes, curves, strict=False):
        named = label if panel is axes[0] else None
        panel.stairs(curve, window.edges, baseline=None, zorder=2, label=named, **style)


def _beside(
    axes: Sequence[Axes],
    window: _Window,
    run: Plotted,
    prediction: Prediction | None,
    tables: Sequence[FlavorTable],
) -> None:
    """Add what only a single run has room for."""
    if conventional := run.predict(True):
        _predicted(axes, window, conventional, "without interference", color="C3", linestyle="--")
    if prediction is not None and prediction.paper_p2 is not None:
        style: dict[str, Any] = {"color": "0.45", "linestyle": ":", "baseline": None}
        curve = window.cut(prediction.paper_p2, np.nan)
        axes[0].stairs(curve, window.edges, label="paper's formula", **style)
    if len(axes) > 1 and len(tables) < 2:
        joint = tables[0].joint[0] if tables else prediction.probability if prediction else None
        assert joint is not None
        flavors = (tables[0] if tables else prediction).given.shape[-1]  # type: ignore[union-attr]
        _stack(axes[1], window, joint.reshape(len(joint), flavors, -1).sum(axis=2))
    if len(axes) > 2 and prediction is not None:
        _pulls(axes[2], window, tables[0], prediction)


def _stack(axes: Axes, window: _Window, joint: FloatArray) -> None:
    parts, flavors = window.cut(joint.T), joint.shape[1]
    for flavor, (top, color) in enumerate(
        zip(parts.cumsum(axis=0), canvas.colors(flavors, light=True), strict=True)
    ):
        label = "ends as " * (flavors < 5) + rf"$\chi_{{{flavor + 1}}}$"
        base = top - parts[flavor]
        axes.stairs(top, window.edges, baseline=base, fill=True, color=color, label=label)
    if flavors > 1:
        canvas.legend_above(axes, 8)


def _pulls(axes: Axes, window: _Window, table: FlavorTable, prediction: Prediction) -> None:
    enough = _enough(window, table)
    axes.axhspan(-1, 1, color="0.9", linewidth=0)
    for measured, expected, name, style in (
        (window.given(table.given), window.given(prediction.given), "$p(n)$", "oC0"),
        (window.cut(table.splittings), window.cut(prediction.splittings), "fraction", "sC4"),
    ):
        pull = enough * (measured[0] - expected) / np.where(measured[1] > 1e-9, measured[1], np.nan)
        axes.plot(window.n, pull, style, markersize=3.5, label=name)
    reach = max(3.5, *np.abs(axes.get_ylim()))
    axes.set(ylabel="pull", ylim=(-reach, reach))
    canvas.legend_above(axes)
