"""A run's measured table as users see it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qvps_qiskit.analysis import run_notes
from qvps_qiskit.analysis.columns import DIGITS, MeasuredColumn, side_by_side
from qvps_qiskit.analysis.fit import Fit, fit_of
from qvps_qiskit.analysis.flavor_table import (
    FlavorTable,
    heavy_cells,
    sampling_distance,
    total_variation,
)
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.limits import CALIBRATION_UNIT
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.base.text import quoted
from qvps_qiskit.theory.model_report import ModelReport
from qvps_qiskit.theory.prediction import Prediction
from qvps_qiskit.theory.series import same_rows
from qvps_qiskit.theory.tabulation import (
    GLUON_LEGEND,
    Groups,
    cell,
    conditional,
    flavors_table,
    legend,
    plain,
    shown_flavors,
)

_RUN_KEYS = ("backend", "ran_on", "schedule", "fold", "steps", "step_error", "seed")
_MEASURED_KEYS = (
    "probability",
    "error",
    "given",
    "given_error",
    "mean",
    "mean_error",
    "effective_events",
    "color_splittings",
    "color_splittings_error",
)
# A prediction that lacks more than this much probability is not fit for a χ² test.
_MOST_MISSING = 1e-4
_MOST_LISTED_ROWS = 12


@dataclass(frozen=True)
class Origin:
    """Where the events of a summary came from.

    Attributes:
        info: The run's run.json.
        noisy: Whether the backend can return wrong bits.
        reweighted: The name of the model, if it is not the run's own.
        variations: The number of effective events of each variation.
        report: What follows from the model.
    """

    info: Mapping[str, Any]
    noisy: bool
    reweighted: str | None
    variations: Mapping[str, float]
    report: ModelReport


class Summary(ShownAsTable):
    """How often a run's events split, and in which flavours they ended, beside the prediction.

    `Run.summary` returns it. Print it to see the table. Below, n is the number of splittings in
    an event, without those that have a gluon. All fractions are weighted, and all errors are
    standard errors. In the table of a weighted run, a star marks each fraction that rests on few
    effective events, since its error may be too small. For a model with gluons and no photon,
    the table shows ``color_splittings``. Any masses, G and decays that follow from the model come
    after it.

    Attributes:
        events: The number of events.
        effective_events: The number of unweighted events that would be as precise.
        fermions: The initial fermions whose final flavours are counted, numbered from 0.
        probability: ``[n, i]``: the fraction of events with n splittings and the final flavours
            i. For several fermions i runs over all combinations, the last fermion's fastest.
        error: The error of ``probability``. Events that share a plan count as one draw.
        splittings: ``[n]``: the fraction of events with n splittings.
        splittings_error: The error of ``splittings``.
        given: ``[n, flavor]``: among the events with n splittings, the fraction in which the
            first of ``fermions`` ended in each flavour. NaN where there are no such events.
        given_error: The error of ``given``.
        mean: The mean number of splittings.
        mean_error: The error of ``mean``.
        color_splittings: ``[m]``: the fraction of events with m splittings that have a gluon, or
            None for a model without colours.
        color_splittings_error: The error of ``color_splittings``.
        prediction: The `Prediction` for the same card and fermions, or None if there is none.
        total_variation: The distance of ``probability`` from the prediction's: half the sum of
            their absolute differences, from 0 to 1. None if there is no prediction.
        paper_n: The ``paper_n`` of the prediction, or None.
        paper_p2: The ``paper_p2`` of the prediction, or None.

    Example:
        >>> import qvps_qiskit as qv
        >>> summary = qv.run(events=2000, backend="classical", seed=1).summary()
        >>> summary.events
        2000
        >>> abs(summary.mean - summary.prediction.mean) < 4 * summary.mean_error
        True
        >>> summary.total_variation < 0.05
        True
    """

    def __init__(
        self,
        measure: Callable[[int], FlavorTable],
        fermions: Sequence[int],
        prediction: Prediction | str,
        origin: Origin,
        measure_colors: Callable[[int], FlavorTable] | None = None,
    ) -> None:
        """Count a run's events. Users call `Run.summary` instead.

        Args:
            measure: Returns the run's table, given how many values of n share a row.
            fermions: The fermions that ``measure`` follows.
            prediction: The prediction, or the reason why there is none.
            origin: Where the events came from.
            measure_colors: The same for the splittings with a gluon, if the model has any.
        """
        table = measure(1)
        self._table = table
        self._origin = origin
        self._groups = Groups.of(table.splittings[0] != 0)
        self._grouped = table if self._groups.size == 1 else measure(self._groups.size)

        self.events = table.events
        self.effective_events = float(table.effective)
        self.fermions = tuple(fermions)
        self.probability, self.error = table.joint
        self.given, self.given_error = table.given
        self.splittings, self.splittings_error = table.splittings
        self.mean, self.mean_error = table.mean.tolist()
        colors = measure_colors(1) if measure_colors else None
        self._colors = colors
        self._gluon_columns = None
        if measure_colors and colors and origin.report.gluons_only:
            groups = Groups.of(colors.splittings[0] != 0)
            grouped = colors if groups.size == 1 else measure_colors(groups.size)
            self._gluon_columns = groups, MeasuredColumn(grouped.splittings, grouped.few_splittings)
        self.color_splittings = None if colors is None else colors.splittings[0]
        self.color_splittings_error = None if colors is None else colors.splittings[1]

        self.prediction: Prediction | None = None
        self.total_variation: float | None = None
        self.paper_n: FloatArray | None = None
        self.paper_p2: FloatArray | None = None
        self._why_no_prediction = ""
        if isinstance(prediction, str):
            self._why_no_prediction = prediction
        else:
            self.prediction = replace(prediction, _report=origin.report)
            self.total_variation = total_variation(self.probability, prediction.probability)
            self.paper_n = prediction.paper_n
            self.paper_p2 = prediction.paper_p2

    def to_dict(self) -> dict[str, Any]:
        """Return what ``qvps summary --json`` prints.

        Returns:
            Plain numbers and lists: how the run was made, the measured attributes, the predicted
            probabilities under ``prediction``, and the test against them under ``chi2``, ``dof``
            and ``p_value``. What does not apply is None.

        Example:
            >>> import qvps_qiskit as qv
            >>> figures = qv.run(events=2000, backend="classical", seed=1).summary().to_dict()
            >>> figures["events"], figures["backend"]
            (2000, 'classical')
            >>> figures["p_value"] > 0.001
            True
        """
        info = self._origin.info
        tally = Counter[str](info["tally"])
        idle_steps = tally["idle_steps"]
        predicted = None
        if self.prediction is not None:
            predicted = plain(same_rows(self.prediction.probability, self.probability)[0])
        fit = self._fit()
        return {
            **{key: info[key] for key in _RUN_KEYS},
            "events": self.events,
            "fermions": list(self.fermions),
            **{key: plain(getattr(self, key)) for key in _MEASURED_KEYS},
            "mitigate": info["mitigate"],
            "control": info["control"],
            "calibration_error": self._calibration_error,
            "reweighted": self._origin.reweighted,
            "variations": dict(self._origin.variations),
            "error_monitor": tally["idle_ones"] / idle_steps if idle_steps else None,
            "prediction": predicted,
            "total_variation": self.total_variation,
            **(fit._asdict() if fit else dict.fromkeys(Fit._fields)),
            "tally": dict(tally),
            **self._color_keys(),
            **self._origin.report.to_dict(),
        }

    def as_table(self) -> TextTable:
        """Return the table that printing the summary shows.

        Returns:
            Its ``title``, ``header``, ``rows`` and ``notes``, as text.

        Example:
            >>> import qvps_qiskit as qv
            >>> summary = qv.run(events=2000, backend="classical", seed=1).summary()
            >>> summary.as_table().header
            ['n', 'P(n)', 'predicted', 'p2(n)', 'predicted']
        """
        flavors = shown_flavors(self.given)
        if self._gluon_columns:
            groups, measured = self._gluon_columns
            colors = self._predicted_colors
            predicted = [] if colors is None else [groups.sums(colors)]
            table = side_by_side("m", groups, {"P(m)": measured}, predicted)
            results = [*self._color_notes(), *self._no_prediction_notes()]
            explanations = [GLUON_LEGEND]
        else:
            columns = self._measured_columns(flavors)
            table = side_by_side("n", self._groups, columns, self._predicted_columns(flavors))
            results = [*self._comparison_notes(), *self._color_notes()]
            explanations = legend(self.fermions, flavors)

        info = self._origin.info
        notes = [
            *table.notes,
            *results,
            *self._weight_notes(),
            *run_notes.notes(info, noisy=self._origin.noisy),
            *explanations,
        ]
        title = run_notes.title(info, self.events)
        table = replace(table, title=title, notes=notes, after=self._joint_flavors())
        return self._origin.report.below(table)

    def _measured_columns(self, flavors: Sequence[int]) -> dict[str, MeasuredColumn]:
        """Return each column under its heading."""
        table = self._grouped
        columns = {"P(n)": MeasuredColumn(table.splittings, table.few_splittings)}
        for flavor in flavors:
            given = MeasuredColumn(table.given[..., flavor], table.few_given[:, flavor])
            columns[f"p{flavor + 1}(n)"] = given
        return columns

    def _predicted_columns(self, flavors: Sequence[int]) -> list[FloatArray]:
        """Return the prediction for each measured column, or nothing if there is none."""
        if self.prediction is None:
            return []
        splittings = self._groups.sums(self.prediction.splittings)
        joint = self._groups.sums(self.prediction.probability)
        given = conditional(joint, self.given.shape[1])
        return [splittings, *(given[:, flavor] for flavor in flavors)]

    def _joint_flavors(self) -> TextTable | None:
        columns = {"fraction": (self._table.ends, self._table.alike)}
        if self.prediction is not None:
            columns["predicted"] = (self.prediction.probability.sum(axis=0)[None], np.zeros(0))
        return flavors_table(self.fermions, self.given.shape[1], columns)

    def _is_testable(self, prediction: Prediction) -> bool:
        """Tell whether a χ² test would be valid, given enough events."""
        is_complete = abs(prediction.probability.sum() - 1) < _MOST_MISSING
        has_own_plans = self._origin.info["shots_per_plan"] == 1
        is_reweighted = bool(self._origin.reweighted or self._origin.info["mitigate"])
        return is_complete and (self._table.independent or (is_reweighted and has_own_plans))

    def _fit(self) -> Fit | None:
        """Return the χ² test against the prediction, if one can be made."""
        if self.prediction is None or not self._is_testable(self.prediction):
            return None
        return fit_of(self._table, self.prediction.probability)

    def _no_prediction_notes(self) -> list[str]:
        return [f"No prediction: {self._why_no_prediction}"] if self._why_no_prediction else []

    def _comparison_notes(self) -> list[str]:
        mean = f"Mean number of splittings: {cell(self.mean, DIGITS, self.mean_error)}"
        if self.prediction is None:
            return [mean, *self._no_prediction_notes()]
        distance = f"Distance from the prediction: {self.total_variation:.4f} in total variation"
        fit = self._fit()
        if fit:
            distance += f"; {fit}"
        elif self._is_testable(self.prediction):
            chance = sampling_distance(self.prediction.probability, self.events)
            distance += f" ({chance:.2g} by chance alone); too few events for a chi2 test"
        return [f"{mean} (predicted {self.prediction.mean:.4f})", distance]

    @property
    def _predicted_colors(self) -> FloatArray | None:
        return self.prediction.color_splittings if self.prediction else None

    def _color_fit(self) -> Fit | None:
        predicted = self._predicted_colors
        if self._colors is None or predicted is None or not self._colors.independent:
            return None
        return fit_of(self._colors, predicted[:, None])

    def _color_keys(self) -> dict[str, Any]:
        if self._colors is None:
            return {}
        fit = self._color_fit()
        return {
            "color_prediction": plain(self._predicted_colors),
            "color_p_value": fit.p_value if fit else None,
        }

    def _color_notes(self) -> list[str]:
        if self._colors is None:
            return []
        mean, error = self._colors.mean
        aside = "" if self._gluon_columns else ", which n leaves out"
        note = f"Mean number of colour splittings{aside}: {cell(mean, DIGITS, error)}"
        predicted = self._predicted_colors
        if predicted is not None:
            note += f" (predicted {predicted @ np.arange(len(predicted)):.4f})"
        fit = self._color_fit()
        return [f"{note}; {fit}" if fit else note]

    @property
    def _calibration_error(self) -> float | None:
        info = self._origin.info
        variance = info["tally"].get("calibration_variance", 0) * CALIBRATION_UNIT
        return float(variance**0.5 / self.events) if info["mitigate"] else None

    def _weight_notes(self) -> list[str]:
        notes = []
        if self._origin.info["mitigate"]:
            notes.append(
                f"Readout mitigated: {self.effective_events:.0f} effective events. The calibration "
                f"adds up to about {self._calibration_error:.2g} to the error of a fraction of all "
                "events, which the errors above leave out."
            )
        model = self._origin.reweighted
        if model:
            notes.append(f"Reweighted to {model}: {self.effective_events:.0f} effective events")
            expected = self.probability if self.prediction is None else self.prediction.probability
            heavy_rows = np.flatnonzero(heavy_cells(self._table, expected).any(axis=1))
            if len(heavy_rows):
                listed = ", ".join(map(str, heavy_rows[:_MOST_LISTED_ROWS]))
                if len(heavy_rows) > _MOST_LISTED_ROWS:
                    listed += ", ..."
                notes.append(
                    f"Some flavours at n = {listed} rest on large weights. Their errors may be "
                    "too small, and they are not in chi2."
                )
        for name, events in self._origin.variations.items():
            notes.append(f"Variation {quoted(name)}: {events:.0f} effective events")
        return notes
