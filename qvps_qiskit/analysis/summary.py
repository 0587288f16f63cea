"""A run's measured table as users see it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from qvps_qiskit.analysis.flavor_table import (
    FlavorTable,
    chi_squared,
    total_variation,
    weighted_chi_squared,
)
from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.base.text import quoted
from qvps_qiskit.theory.prediction import (
    Prediction,
    cell,
    conditional,
    legend,
    plain,
    shown_flavors,
)
from qvps_qiskit.theory.series import same_rows


class Summary(ShownAsTable):
    """A run's measured table, beside the prediction.

    Attributes:
        events: The number of events.
        effective_events: The number of unweighted events that would be as precise.
        probability: The weighted fraction of events in each cell of `Prediction.probability`.
        error: Its standard error, computed over plans.
        prediction: The `Prediction`, or None where the card has none.
    """

    def __init__(
        self,
        table: FlavorTable,
        fermions: Sequence[int],
        prediction: Prediction | str,
        info: Mapping[str, Any],
        *,
        noisy: bool,
        reweighted: str | None,
        variations: Mapping[str, float],
    ) -> None:
        """``prediction`` may be the reason why there is none, and ``info`` is run.json.

        ``reweighted`` names another model, and ``variations`` have their effective events.
        """
        self._reweighted, self._variations = reweighted, variations
        self.effective_events = float(table.effective)
        self._table, self._fermions, self._info = table, list(fermions), info
        self._tally, self._noisy = Counter[str](info["tally"]), noisy
        self._absent = prediction if isinstance(prediction, str) else ""
        self.prediction = None if isinstance(prediction, str) else prediction
        self.events, (self.probability, self.error) = table.events, table.joint

    def to_dict(self) -> dict[str, Any]:
        """Return what ``qvps summary --json`` prints."""
        table, info, tally = self._table, self._info, self._tally
        result = {
            key: info[key]
            for key in ("backend", "ran_on", "schedule", "fold", "steps", "step_error")
        }
        result |= {"events": self.events, "seed": info["seed"], "fermions": self._fermions}
        result |= {"probability": plain(self.probability), "error": plain(self.error)}
        result |= {"given": plain(table.given[0]), "given_error": plain(table.given[1])}
        result |= {"mean": plain(table.mean)[0], "mean_error": plain(table.mean)[1]}
        result |= {"effective_events": self.effective_events, "reweighted": self._reweighted}
        result |= {"variations": dict(self._variations)}
        idle = tally["idle_steps"]
        result |= {"error_monitor": tally["idle_ones"] / idle if idle else None}
        result |= dict.fromkeys(("prediction", "total_variation", "chi2", "dof", "p_value"))
        if self.prediction is not None:
            predicted = self.prediction.probability
            result["prediction"] = plain(same_rows(predicted, self.probability)[0])
            result["total_variation"] = total_variation(self.probability, predicted)
            if (table.independent or self._reweighted) and abs(predicted.sum() - 1) < 1e-4:
                test = (
                    chi_squared(self.probability, predicted, self.events)
                    if table.independent
                    else weighted_chi_squared(table, predicted)
                )
                result |= zip(("chi2", "dof", "p_value"), test, strict=True) if test[1] else ()
        return result | {"tally": dict(tally)}

    def as_table(self) -> TextTable:
        table, info, flavors = self._table, self._info, shown_flavors(self._table.given)
        columns = [
            ("P(n)", table.splittings),
            *((f"p{i + 1}(n)", table.given[..., i]) for i in flavors),
        ]
        header, rows = ["n"], [[str(n)] for n in range(table.splittings.shape[1])]
        predicted: Sequence[FloatArray | None] = [None] * len(columns)
        if self.prediction is not None:
            joint = same_rows(self.prediction.probability, self.probability)[0]
            given = conditional(joint, table.given.shape[2])
            predicted = [
                same_rows(self.prediction.splittings, joint)[0],
                *(given[:, i] for i in flavors),
            ]
        for (name, measured), expected in zip(columns, predicted, strict=True):
            header += [name] if expected is None else [name, "predicted"]
            for n, row in enumerate(rows):
                row.append(cell(measured[0, n], 4, measured[1, n]))
                row += [] if expected is None else [cell(expected[n], 4)]
        steps = f" with {info['steps']} steps" if info["steps"] else ""
        schedule = "folded " * info["fold"] + info["schedule"]
        origin = f"{len(info['merged'])} merged runs" if info["merged"] else f"seed {info['seed']}"
        title = f"{self.events} events, {origin}, {schedule} schedule{steps}, on {info['ran_on']}"
        return TextTable(title, header, rows, [*self._notes(), *legend(self._fermions, flavors)])

    def _notes(self) -> list[str]:
        figures, tally, mean = self.to_dict(), self._tally, self._table.mean
        notes = [f"Mean number of splittings: {cell(mean[0], 4, mean[1])}"]
        if self.prediction is None:
            notes.append(f"No prediction: {self._absent}")
        else:
            notes[0] += f" (predicted {self.prediction.mean:.4f})"
            distance = (
                f"Distance from the prediction: {figures['total_variation']:.4f} in total variation"
            )
            if figures["chi2"] is not None:
                distance += "; chi2 = {chi2:.1f} for {dof} dof, p = {p_value:.2g}".format(**figures)
            notes.append(distance)
        if self._reweighted:
            notes.append(
                f"Reweighted to {self._reweighted}: {self.effective_events:.0f} effective events"
            )
        notes += [
            f"Variation {quoted(name)}: {events:.0f} effective events"
            for name, events in self._variations.items()
        ]
        if figures["step_error"] is not None:
            notes.append(
                f"Step error: no probability is off by more than {figures['step_error']:.2g}"
            )
        elif figures["steps"]:
            notes.append("Step error: of first order in 1/steps, and not computed for this run")
        if tally["circuits"]:
            gates = tally["two_qubit_gates"]
            each = f", with {gates / tally['circuits']:.2f} two-qubit gates each" if gates else ""
            notes.append(f"Circuits executed: {tally['circuits']}{each}")
        if tally["used_plans"]:
            unused = tally["plans"] - tally["used_plans"]
            notes.append(f"Pairs sent ahead for histories that were not chosen: {unused}")
        if further := tally["further_rounds"]:
            notes.append(f"Further rounds, for pairs that could not be sent ahead: {further}")
        if figures["error_monitor"] is not None and self._noisy:
            notes.append(
                f"Error monitor: {tally['idle_ones']} of {tally['idle_steps']} steps that were not "
                f"live read 1 ({figures['error_monitor']:.2%})"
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
