"""A run's measured table as users see it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qvps_qiskit.analysis.flavor_table import (
    FlavorTable,
    chi_squared,
    heavy_cells,
    sampling_distance,
    total_variation,
    weighted_chi_squared,
)
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.base.text import quoted
from qvps_qiskit.theory.prediction import Prediction
from qvps_qiskit.theory.series import same_rows
from qvps_qiskit.theory.tabulation import (
    Groups,
    cell,
    conditional,
    flavors_table,
    legend,
    plain,
    shown_flavors,
)


@dataclass(frozen=True)
class Origin:
    """What a summary says of its events.

    Attributes:
        info: The run's run.json.
        noisy: Whether bits can be wrong.
        reweighted: The name of the model, if it is not the run's own.
        variations: The effective events of each.
    """

    info: Mapping[str, Any]
    noisy: bool
    reweighted: str | None
    variations: Mapping[str, float]


class Summary(ShownAsTable):
    """A run's measured table, beside the prediction.

    ``probability``, ``fermions``, ``given``, ``splittings`` and ``mean`` are as in a `Prediction`,
    but measured. ``paper_n`` and ``paper_p2`` are the prediction's.

    Attributes:
        events: The number of events.
        effective_events: The number of unweighted events that would be as precise.
        error: The standard error of ``probability``, computed over plans. ``given_error``,
            ``splittings_error`` and ``mean_error`` are those of the others.
        prediction: The `Prediction`, or None where there is none.
    """

    def __init__(
        self,
        measure: Callable[[int], FlavorTable],
        fermions: Sequence[int],
        prediction: Prediction | str,
        origin: Origin,
    ) -> None:
        """``measure`` takes how many n share a row. ``prediction`` may be why there is none."""
        self._table, self._origin = (table := measure(1)), origin
        self._groups = Groups.of(table.splittings[0] != 0)
        self._grouped = measure(self._groups.size)
        self._info, self._tally = origin.info, Counter[str](origin.info["tally"])
        self._absent = prediction if isinstance(prediction, str) else ""
        self.prediction = known = None if isinstance(prediction, str) else prediction
        self.paper_n, self.paper_p2 = (known.paper_n, known.paper_p2) if known else (None, None)
        self.events, self.effective_events = table.events, float(table.effective)
        self.fermions, (self.probability, self.error) = tuple(fermions), table.joint
        self.given, self.given_error = table.given
        self.splittings, self.splittings_error = table.splittings
        self.mean, self.mean_error = table.mean.tolist()

    def to_dict(self) -> dict[str, Any]:
        """Return what ``qvps summary --json`` prints."""
        table, info, tally, origin = self._table, self._info, self._tally, self._origin
        names: Sequence[str] = (
            "backend",
            "ran_on",
            "schedule",
            "fold",
            "steps",
            "step_error",
            "seed",
        )
        result = {key: info[key] for key in names}
        result |= {"events": self.events, "fermions": list(self.fermions)}
        names = ("probability", "error", "given", "given_error", "mean", "mean_error")
        result |= {key: plain(getattr(self, key)) for key in (*names, "effective_events")}
        result |= {"reweighted": origin.reweighted, "variations": dict(origin.variations)}
        idle = tally["idle_steps"]
        result |= {"error_monitor": tally["idle_ones"] / idle if idle else None}
        result |= dict.fromkeys(("prediction", "total_variation", "chi2", "dof", "p_value"))
        if self.prediction is not None:
            predicted = self.prediction.probability
            result["prediction"] = plain(same_rows(predicted, self.probability)[0])
            result["total_variation"] = total_variation(self.probability, predicted)
            if self._testable:
                test = (
                    chi_squared(self.probability, predicted, self.events)
                    if table.independent
                    else weighted_chi_squared(table, predicted)
                )
                result |= zip(("chi2", "dof", "p_value"), test, strict=True) if test[1] else ()
        return result | {"tally": dict(tally)}

    @property
    def _testable(self) -> bool:
        whole = self.prediction is not None and abs(self.prediction.probability.sum() - 1) < 1e-4
        weighted = bool(self._origin.reweighted) and self._info["shots_per_plan"] == 1
        return whole and (self._table.independent or weighted)

    def as_table(self) -> TextTable:
        groups, table, flavors = self._groups, self._grouped, shown_flavors(self.given)
        columns = [("P(n)", table.splittings)]
        columns += [(f"p{i + 1}(n)", table.given[..., i]) for i in flavors]
        predicted: Sequence[FloatArray | None] = [None] * len(columns)
        if self.prediction is not None:
            total, joint = map(
                groups.sums, (self.prediction.splittings, self.prediction.probability)
            )
            given = conditional(joint, table.given.shape[2])
            predicted = [total, *(given[:, i] for i in flavors)]
        header, rows = ["n"], {row: [groups.name(row)] for row in groups.shown}
        for (name, measured), expected in zip(columns, predicted, strict=True):
            header += [name] if expected is None else [name, "predicted"]
            for n, row in rows.items():
                row.append(cell(measured[0, n], 4, measured[1, n]))
                row += [] if expected is None else [cell(expected[n], 4)]
        info = self._info
        steps = f" with {info['steps']} steps" if info["steps"] else ""
        schedule = "folded " * info["fold"] + info["schedule"]
        origin = f"{len(info['merged'])} merged runs" if info["merged"] else f"seed {info['seed']}"
        title = f"{self.events} events, {origin}, {schedule} schedule{steps}, on {info['ran_on']}"
        notes = [*self._results(), *self._effort(), *legend(self.fermions, flavors)]
        return TextTable(title, header, list(rows.values()), notes, self._joint_flavors())

    def _joint_flavors(self) -> TextTable | None:
        table = self._table
        columns = {"fraction": (table.ends, table.alike)}
        if self.prediction is not None:
            columns["predicted"] = (self.prediction.probability.sum(axis=0)[None], np.zeros(0))
        return flavors_table(self.fermions, table.given.shape[2], columns)

    def _results(self) -> list[str]:
        figures, origin = self.to_dict(), self._origin
        notes = [f"Mean number of splittings: {cell(self.mean, 4, self.mean_error)}"]
        if self.prediction is None:
            notes += [f"No prediction: {self._absent}"] * bool(self._absent)
        else:
            notes[0] += f" (predicted {self.prediction.mean:.4f})"
            distance = "Distance from the prediction: {total_variation:.4f} in total variation"
            if figures["chi2"] is not None:
                distance += "; chi2 = {chi2:.1f} for {dof} dof, p = {p_value:.2g}"
            elif self._testable:
                chance = sampling_distance(self.prediction.probability, self.events)
                distance += f" ({chance:.2g} by chance alone); too few events for a chi2 test"
            notes.append(distance.format(**figures))
        if origin.reweighted:
            notes.append(
                f"Reweighted to {origin.reweighted}: {self.effective_events:.0f} effective events"
            )
            expected = (self.prediction or self).probability
            if (heavy := heavy_cells(self._table, expected).any(axis=1)).any():
                rows = ", ".join(map(str, np.flatnonzero(heavy)[:12])) + ", ..." * bool(
                    heavy.sum() > 12
                )
                notes.append(
                    f"Some flavours at n = {rows} rest on large weights. Their errors may be too "
                    "small, and they are not in chi2."
                )
        for name, events in origin.variations.items():
            notes.append(f"Variation {quoted(name)}: {events:.0f} effective events")
        if figures["step_error"] is not None:
            notes.append(
                f"Step error: no probability is off by more than {figures['step_error']:.2g}"
            )
        elif figures["steps"]:
            notes.append("Step error: of first order in 1/steps, and not computed for this run")
        return notes

    def _effort(self) -> list[str]:
        tally, notes = self._tally, []
        if tally["circuits"]:
            gates = tally["two_qubit_gates"]
            each = f", with {gates / tally['circuits']:.2f} two-qubit gates each" if gates else ""
            notes.append(f"Circuits executed: {tally['circuits']}{each}")
        if tally["used_plans"]:
            unused = tally["plans"] - tally["used_plans"]
            notes.append(f"Pairs sent ahead for histories that were not chosen: {unused}")
        if further := tally["further_rounds"]:
            notes.append(f"Further rounds, for pairs that could not be sent ahead: {further}")
        if tally["idle_steps"] and self._origin.noisy:
            notes.append(
                f"Error monitor: {tally['idle_ones']} of {tally['idle_steps']} steps that were not "
                f"live read 1 ({tally['idle_ones'] / tally['idle_steps']:.2%})"
            )
        for key, why in (
            ("too_heavy", "the jets were too heavy to fit"),
            ("misread", "noise gave a flavour that the model does not have"),
        ):
            if tally[key]:
                notes.append(
                    f"Showers repeated because {why}: {tally[key]} (in further rounds, and not in "
                    "the prediction)"
                )
        if any(systems := (self._info["lhe"] or {}).get("systems", ())):
            notes.append(
                "Systems in the card's state: {}. With the file's flavours: {}".format(*systems)
            )
        if tally["unshowered"]:
            notes.append(f"Events that passed unshowered: {tally['unshowered']}")
        return notes
