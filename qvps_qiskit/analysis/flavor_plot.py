"""The paper's figure: p₂(n) above the histogram of n, with pulls or ratios below."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qvps_qiskit.analysis import canvas, scales
from qvps_qiskit.analysis.canvas import DrawnSeries, Plotted, UserAxes
from qvps_qiskit.analysis.flavor_table import FlavorTable
from qvps_qiskit.analysis.prediction_lines import Predicted, prediction_lines
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray
from qvps_qiskit.theory.prediction import Prediction
from qvps_qiskit.theory.tabulation import shown_flavors

# A value of n is shown if it has this share of the events.
_SHOWN_SHARE = 0.005
# A logarithmic axis is there to show the tail, so on one this share is enough.
_SHOWN_SHARE_IF_LOGARITHMIC = 1e-6
# Its p(n) is drawn if it rests on this many events.
_SHOWN_EVENTS = 10
# Signed weights can make p(n) negative. Its axis reaches so far below 0, as a share of its top.
_SHOWN_BELOW_ZERO = 0.15
# The heights, in inches, of the panels for p(n), for the histogram and for the comparison.
_HEIGHTS = (2.6, 1.9, 0.9)
# The label, the marker and the colour of the pulls of p(n), and of P(n).
_PULL_STYLES = (("$p(n)$", "o", "C0"), ("fraction", "s", "C4"))


@dataclass(frozen=True, eq=False)
class _Curves:
    """What is drawn of one run, or of a prediction alone.

    Attributes:
        label: Its name in the legend.
        tables: The run's own table, then one for each variation. A prediction alone has none.
        prediction: The prediction, if there is one.
        conventional: The prediction without interference, unless the model has none anyway.
    """

    label: str
    tables: list[FlavorTable]
    prediction: Prediction | None
    conventional: Prediction | None

    @classmethod
    def of(cls, run: Plotted) -> "_Curves":
        tables = []
        if run.sample and run.measure:
            tables = [run.measure(sample) for sample in (run.sample, *run.variations())]
        return cls(run.label, tables, run.predict(False), run.predict(True))

    @property
    def main(self) -> FlavorTable | Prediction:
        """The measured table, or else the prediction."""
        main = self.tables[0] if self.tables else self.prediction
        assert main is not None
        return main

    @property
    def splittings(self) -> FloatArray:
        """P(n) of `main`, without errors."""
        main = self.main
        return main.splittings[0] if isinstance(main, FlavorTable) else main.splittings

    @property
    def by_flavor(self) -> FloatArray:
        """P(n, flavour of the first fermion) of `main`, without errors."""
        main = self.main
        joint = main.joint[0] if isinstance(main, FlavorTable) else main.probability
        return joint.reshape(len(joint), main.given.shape[-1], -1).sum(axis=2)


class _ShownRows:
    """The values ``n`` that are worth showing, their bins' ``edges``, and the ``flavor`` shown."""

    def __init__(self, runs: Sequence[_Curves], *, logarithmic: bool) -> None:
        share = _SHOWN_SHARE_IF_LOGARITHMIC if logarithmic else _SHOWN_SHARE
        common = np.concatenate([_common_values(run.splittings, share) for run in runs])
        self.logarithmic = logarithmic
        first = common.min() if common.min() > 3 else 0
        last = max(common.max(), 1)
        self.n = np.arange(first, last + 1)
        self.edges = np.append(self.n, last + 1) - 0.5
        self.flavor = next(iter(shown_flavors(runs[0].main.given)), 0)

    def cut(self, values: FloatArray, missing: float = 0.0) -> FloatArray:
        """Return the shown part of ``values[..., n]``, with ``missing`` beyond their end."""
        padding = [(0, 0)] * (values.ndim - 1) + [(0, self.n[-1] + 1)]
        return np.pad(values, padding, constant_values=missing)[..., self.n]

    def given(self, given: FloatArray) -> FloatArray:
        """Return the shown part of ``given[..., n, flavor]``."""
        return self.cut(given[..., min(self.flavor, given.shape[-1] - 1)], np.nan)

    def without_rare(self, values: FloatArray, table: FlavorTable) -> FloatArray:
        """Return the shown ``values[..., n]``, with NaN where the table has too few events."""
        events = self.cut(table.splittings[0]) * table.effective
        return np.where(events >= min(_SHOWN_EVENTS, events.max() / 4), values, np.nan)

    def few(self, table: FlavorTable) -> tuple[BoolArray, BoolArray]:
        """Return which of the shown p(n), and which P(n), have few effective events."""
        given = self.given(table.few_given.astype(float))
        splittings = self.cut(table.few_splittings.astype(float))
        return given == 1, splittings == 1

    def measured_given(self, run: _Curves) -> FloatArray:
        """Return the points of a run's p(n). A prediction alone has NaN."""
        if not run.tables:
            return np.full(len(self.n), np.nan)
        table = run.tables[0]
        return self.without_rare(self.given(table.given[0]), table)


def _common_values(splittings: FloatArray, least_share: float) -> IntArray:
    """Return the values of n that are not in the far tails of P(n)."""
    shares = np.nan_to_num(splittings)
    return np.flatnonzero(shares >= min(least_share, shares.max() / 20))


def flavor_figure(plotted: Sequence[Plotted], ax: UserAxes | None, *, logarithmic: bool) -> Figure:
    """Return the figure. Points are measured, lines predicted. P(n) can be ``logarithmic``."""
    runs = [_Curves.of(run) for run in plotted]
    window = _ShownRows(runs, logarithmic=logarithmic)
    has_comparison = len(runs) > 1 or bool(runs[0].tables and runs[0].prediction)
    figure, axes = canvas.panels(ax, _HEIGHTS if has_comparison else _HEIGHTS[:2], 6.4)
    if len(runs) == 1:
        _draw_one(axes, window, runs[0])
    else:
        _draw_several(axes, window, runs)
    _set_ranges(axes, window, runs)
    has_gluons = any(run.has_gluons for run in plotted)
    _label_axes(axes, window, runs, has_gluons)
    return figure


def _draw_one(axes: Sequence[Axes], window: _ShownRows, run: _Curves) -> None:
    """A single run leaves room for more curves, for each flavour's share and for pulls."""
    prediction = run.prediction
    if run.tables:
        _draw_measured(axes, window, run, DrawnSeries(0, 1))
    _draw_predictions(axes, window, [run])
    if prediction is not None and prediction.paper_p2 is not None:
        curve = window.cut(prediction.paper_p2, np.nan)
        axes[0].stairs(
            curve, window.edges, label="paper's formula", color="0.45", linestyle=":", baseline=None
        )
    has_variations = len(run.tables) > 1
    # On a logarithmic axis, the heights in a stack would misstate the shares.
    if len(axes) > 1 and not has_variations and not window.logarithmic:
        _draw_stack(axes[1], window, run.by_flavor)
    if len(axes) > 2 and prediction is not None:
        _draw_pulls(axes[2], window, run.tables[0], prediction)


def _draw_several(axes: Sequence[Axes], window: _ShownRows, runs: Sequence[_Curves]) -> None:
    histograms = []
    for position, run in enumerate(runs):
        series = DrawnSeries(position, len(runs))
        if run.tables:
            _draw_measured(axes, window, run, series)
            histograms.append([window.cut(table.splittings) for table in run.tables])
        else:
            values = window.cut(run.splittings)
            histograms.append([np.array([values, np.zeros_like(values)])])
    _draw_predictions(axes, window, runs)
    if len(axes) > 2:
        label = runs[0].label
        canvas.ratios(axes[2], window.edges, histograms, label, logarithmic=window.logarithmic)


def _set_ranges(axes: Sequence[Axes], window: _ShownRows, runs: Sequence[_Curves]) -> None:
    """Keep the axes near what a fraction can be. Signed weights can put a point beyond that."""
    top = min(1.02, max(axes[0].get_ylim()[1], 0.01))
    lowest = np.nan_to_num(axes[0].dataLim.y0, posinf=0)
    bottom = np.clip(lowest, -_SHOWN_BELOW_ZERO * top, 0)
    axes[0].set_ylim(bottom - 0.03 * top, top)
    canvas.mark_cut_off(axes[0], window.edges, [window.measured_given(run) for run in runs])
    if len(axes) < 2:
        return
    if window.logarithmic:
        curves = [window.cut(run.splittings) for run in runs]
        scales.make_logarithmic(axes[1], curves)
        canvas.mark_cut_off(axes[1], window.edges, curves)
    else:
        axes[1].set_ylim(min(axes[1].dataLim.y0, 0), None)


def _label_axes(
    axes: Sequence[Axes], window: _ShownRows, runs: Sequence[_Curves], has_gluons: bool
) -> None:
    flavor = window.flavor + 1
    axes[0].set_ylabel(rf"ends as $\chi_{{{flavor}}}$:  $p_{{{flavor}}}(n)$")
    canvas.legend_above(axes[0])
    if len(axes) > 1:
        axes[1].set_ylabel("fraction of events")
        if canvas.has_new_labels(axes[1], above=axes[0]):
            canvas.legend_above(axes[1], columns=8)

    label = "splittings without a gluon, $n$" if has_gluons else "number of splittings $n$"
    tails = max(abs(run.splittings.sum() - window.cut(run.splittings).sum()) for run in runs)
    if tails > 1e-6:
        label += f"  (the tails, {100 * tails:.2g}%, are not shown)"
    axes[-1].set(xlabel=label, xlim=window.edges[[0, -1]])
    axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_measured(
    axes: Sequence[Axes], window: _ShownRows, run: _Curves, series: DrawnSeries
) -> None:
    nominal = run.tables[0]
    given = [window.without_rare(window.given(table.given), nominal) for table in run.tables]
    splittings = [window.cut(table.splittings) for table in run.tables]
    labels = (f"{run.label}, {nominal.events} events", None)
    panels = zip(axes, (given, splittings), labels, window.few(nominal), strict=False)
    for panel, measured, label, few in panels:
        canvas.points(panel, window.edges, measured[0], series, label=label, few=few)
        curves = [values for values, _ in measured]
        canvas.band(panel, window.edges, curves, series.color, named=label is not None)


def _draw_predictions(axes: Sequence[Axes], window: _ShownRows, runs: Sequence[_Curves]) -> None:
    predicted = [
        Predicted(run.label, bool(run.tables), run.prediction, run.conventional) for run in runs
    ]
    for line in prediction_lines(predicted):
        curves = (window.given(line.prediction.given), window.cut(line.prediction.splittings))
        for panel, curve, label in zip(axes, curves, (line.label, None), strict=False):
            panel.stairs(
                curve,
                window.edges,
                baseline=None,
                zorder=2,
                label=label,
                color=line.color,
                linestyle=line.style,
            )


def _draw_stack(axes: Axes, window: _ShownRows, by_flavor: FloatArray) -> None:
    """Divide the histogram into the shares ``by_flavor[n, flavor]``."""
    shares = window.cut(by_flavor.T)
    tops = shares.cumsum(axis=0)
    flavors = len(shares)
    prefix = "ends as " if flavors < 5 else ""
    for flavor, color in enumerate(canvas.colors(flavors, light=True)):
        label = rf"{prefix}$\chi_{{{flavor + 1}}}$" if flavors > 1 else None
        bottom = tops[flavor] - shares[flavor]
        axes.stairs(
            tops[flavor], window.edges, baseline=bottom, fill=True, color=color, label=label
        )


def _draw_pulls(axes: Axes, window: _ShownRows, table: FlavorTable, prediction: Prediction) -> None:
    """Draw the distance of each point from the prediction, in units of its error."""
    axes.axhspan(-1, 1, color="0.9", linewidth=0)
    measured = (window.given(table.given), window.cut(table.splittings))
    predicted = (window.given(prediction.given), window.cut(prediction.splittings))
    for (values, errors), expected, few, (label, marker, color) in zip(
        measured, predicted, window.few(table), _PULL_STYLES, strict=True
    ):
        pulls = (values - expected) / np.where(errors > 1e-9, errors, np.nan)
        pulls = window.without_rare(pulls, table)
        axes.plot(window.n, pulls, marker, color=color, markersize=3.5, label=label)
        canvas.hollow_points(axes, window.n, np.where(few, pulls, np.nan), marker, color)
    limit = max(3.5, *np.abs(axes.get_ylim()))
    axes.set(ylabel="pull", ylim=(-limit, limit))
    canvas.legend_above(axes)
