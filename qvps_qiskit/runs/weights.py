"""Weights that turn the events of one model into those of another, or undo readout errors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.base.messages import option
from qvps_qiskit.cards.setup import Setup
from qvps_qiskit.cards.variations import ResolvedModel
from qvps_qiskit.events.record import struct_of
from qvps_qiskit.exports.lhe.weights import with_weights_scaled
from qvps_qiskit.model.histories import Histories
from qvps_qiskit.shower.attempts import Attempt

# Below this share of effective events, the errors themselves cannot be trusted.
_LOW_SHARE = 0.2


def log_ratios(
    events: Histories, nominal: ResolvedModel, others: Iterable[ResolvedModel]
) -> tuple[FloatArray, int]:
    """Return log-likelihood ratios ``[model, event]``, and the number of impossible events.

    Those are the events that the nominal model cannot make, so that only noise does.
    They have no ratio, and keep their weight.
    """
    own = nominal.likelihood.of_couplings(events)
    possible = own > -np.inf
    theirs = np.array([model.likelihood.of_couplings(events) for model in others])
    ratios = np.subtract(theirs, own, out=np.zeros_like(theirs), where=possible)
    return ratios, int(np.count_nonzero(~possible))


def variations_column(setup: Setup, tries: Sequence[Attempt]) -> tuple[pa.Array, int]:
    """Return each event's factors, and the number of impossible events.

    An event that was showered again takes the product over all its attempts, which makes up for
    the two models' different chances that a shower fits.
    """
    total = np.zeros((len(setup.variations), sum(attempt.kept.sum() for attempt in tries)))
    impossible = 0
    for attempt in tries:
        rows = attempt.rows[attempt.readable]
        if attempt.forest is not None and len(rows):
            table = attempt.table
            if not attempt.readable.all():
                table = table.filter(attempt.readable)
            ratios, count = log_ratios(
                setup.histories(table), setup.model, setup.variations.values()
            )
            total[:, rows] += ratios
            impossible += count
    return struct_of(dict(zip(setup.variations, np.exp(total), strict=True))), impossible


def with_mitigation(table: pa.Table, tries: Sequence[Attempt]) -> pa.Table:
    """Put each event's readout factor on its weights, and into the column ``mitigation``.

    An event that was showered again takes the product over all its attempts, since their bits
    decided that it was.
    """
    factor = np.ones(len(table))
    for attempt in tries:
        if attempt.forest is not None:
            factor[attempt.rows] *= attempt.forest.factors(len(attempt.rows))
    field = pa.field("mitigation", pa.float64(), nullable=False)
    return with_weights_scaled(table, factor).append_column(field, pa.array(factor))


@dataclass
class Spread:
    """Sums over a sample that is reweighted by a ``factor`` on each event's weight."""

    events: int = 0
    factors: float = 0.0
    squares: float = 0.0

    def add(self, factor: FloatArray) -> None:
        """Count some events."""
        self.events += len(factor)
        self.factors += float(factor.sum())
        self.squares += float(factor @ factor)

    @property
    def effective(self) -> float:
        """The number of unweighted events that would be as precise."""
        return self.factors**2 / self.squares if self.squares else 0.0


def caveats(what: str, spread: Spread, repeated: int, impossible: int, *, noisy: bool) -> list[str]:
    """Return the ways in which a reweighted sample fails to stand for the model ``what``.

    ``repeated`` counts the events whose earlier attempts are not in their weights.
    """
    found = []
    events = spread.events
    if spread.effective < _LOW_SHARE * events:
        found.append(
            f"The weights for {what} leave {spread.effective:.0f} effective events of {events}, "
            "and the errors may be too small. Run that model itself."
        )
    mean = spread.factors / events
    error = (max(spread.squares / events - mean**2, 0) / events) ** 0.5
    if repeated:
        found.append(
            f"{repeated} of the {events} events were showered again, and their earlier attempts "
            f"are not kept, so the weights for {what} are not exact. Name it under [variations] "
            "in the card for weights that are."
        )
    elif abs(mean - 1) > 5 * error + 0.01 + 3 / events:
        found.append(
            f"The weights for {what} average {mean:.3g} and not 1, so the result is biased: the "
            "sample lacks events that this model makes, or has some that its own does not."
        )
    if impossible:
        found.append(f"{impossible} events cannot occur in the run's own model. Their factor is 1.")
    if noisy:
        found.append(
            "Weights for other models take the events as free of noise. They do not remove a "
            "device's errors, and can magnify them."
        )
    return found


def mitigation_caveats(spread: Spread, tally: Mapping[str, int]) -> list[str]:
    """Return the ways in which a mitigated run falls short, given the `Spread` of its factors."""
    found: list[str] = []
    if spread.effective < _LOW_SHARE * spread.events:
        found.append(
            f"Mitigating the readout leaves {spread.effective:.0f} effective events of "
            f"{spread.events}, and the errors may be too small. The share falls with each line of "
            "an event. Use fewer tiles, a better device, or leave out " + option("mitigate") + "."
        )
    if tally.get("clusters_with_reused_qubits"):
        found.append(
            "These circuits read an emission qubit more than once. A qubit that decays while it is "
            "read also changes its later bits, and mitigation leaves that remainder."
        )
    if tally.get("unmitigated_bits"):
        found.append(
            f"{tally['unmitigated_bits']} bits came from qubits whose calibration rows read almost "
            "at random. They are not mitigated, so the result is biased."
        )
    return found
