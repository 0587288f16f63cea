"""Folds: each line's plan as one measurement with few outcomes. `folding` makes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qvps_qiskit.base.arrays import Amplitudes, FloatArray, IntArray, squared
from qvps_qiskit.base.tables import TextTable
from qvps_qiskit.model.partons import Line
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.schedules.plans import Batch, emitted_symbol, partons_of


@dataclass(frozen=True, eq=False)
class Folds(Batch):
    """Folded plans for many copies of one kind of cluster, as arrays ``[plan, line, ...]``.

    If the basis turns, an outcome is a history with a final flavour, and a fermion in the state ψ
    has the amplitude ``rows[outcome] · ψ`` for it. With one, an outcome is a history, ``rows`` is
    its Kraus matrix in that gauge basis, which is diagonal, and the flavour is read afterwards.

    Attributes:
        rows: ``[outcome, flavor]``, the likeliest outcome first.
        history: The history of each outcome.
        flavor: The final flavour of each outcome, unless there is a gauge_basis.
        emissions: The number of emissions in each history.
        y: ``[history, emission]``: their heights.
        z: Their shares.
        row: Their rows of the table of splittings, if a fermion has more than one.
        read_last: Whether the circuit avoids reading a qubit before its end.
    """

    read_last: ClassVar[bool] = False
    rows: Amplitudes
    history: IntArray
    flavor: IntArray
    emissions: IntArray
    y: FloatArray
    z: FloatArray
    row: IntArray | None = None

    @property
    def flavors(self) -> int:
        return self.rows.shape[3]

    @property
    def outcomes(self) -> int:
        """The number of outcomes of a line."""
        return self.rows.shape[2]

    def chances(self) -> FloatArray:
        """Return each history's probability, averaged over all flavour states."""
        weights = squared(self.rows).sum(axis=3) / self.flavors
        mine = self.history[..., None] == np.arange(self.emissions.shape[2])
        return (weights[..., None] * mine).sum(axis=2)

    def decode(self, plan: IntArray, readings: IntArray) -> tuple[IntArray, IntArray]:
        """Return the histories and the final flavours for the ``readings[row, line]`` of plans."""
        outcome, flavor = divmod(readings, 1 if self.gauge_basis is None else 2**self.qubits)
        # Only noise reads an outcome that does not exist.
        at = (plan[:, None], np.arange(self.lines), np.where(outcome < self.outcomes, outcome, 0))
        return self.history[at], self.flavor[at] if self.gauge_basis is None else flavor

    def words(self, physics: Physics, line: int, outcome: int) -> tuple[str, str]:
        """Say what an outcome of the first plan emits, and in which flavour it ends."""
        at = (0, line, self.history[0, line, outcome])
        found = []
        for emission in range(self.emissions[at]):
            place = (*at, emission)
            boson = emitted_symbol(physics, self.row, place)
            q = physics.q2(self.y[place]) ** 0.5
            found.append(f"{boson} q={q:.3g} z={self.z[place]:.3f}".strip())
        end = f"chi{self.flavor[0, line, outcome] + 1}" if self.gauge_basis is None else "as read"
        return "; ".join(found) or "nothing", end

    def steps(self) -> list[tuple[int, int]]:
        return [(line, outcome) for line, outcome in np.argwhere(self.rows[0].any(axis=2)).tolist()]

    def chosen(self, line: int, outcome: int, fate: Line) -> bool:
        """Say whether an outcome of the first plan is the one that came about."""
        at = (0, line, self.history[0, line, outcome])
        ends_so = self.gauge_basis is not None or self.flavor[0, line, outcome] == fate.flavor
        happens = self.rows[0, line, outcome].any()
        return bool(happens and ends_so and tuple(self.z[at][: self.emissions[at]]) == fate.shares)

    def table(self, physics: Physics, lines: Sequence[Line]) -> TextTable:
        chance = squared(self.rows[0]).sum(axis=2) / self.flavors
        rows = [
            [
                str(lines[line].k),
                str(outcome),
                *self.words(physics, line, outcome),
                f"{chance[line, outcome]:.3f}",
                "chosen" if self.chosen(line, outcome, lines[line]) else "",
            ]
            for line, outcome in self.steps()
        ]
        header = ["k", "outcome", "emits (q in GeV)", "ends", "mean chance", ""]
        return TextTable(f"A folded plan of {len(rows)} outcomes", header, rows, partons_of(lines))


class FoldsReadLast(Folds):
    """Folds whose readout is to be mitigated, which is exact only if no qubit is read twice."""

    read_last = True
