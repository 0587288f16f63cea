"""Single events and plans, for looking at."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.cards.resolved import ResolvedCard
from qvps_qiskit.events.record import flat_columns
from qvps_qiskit.runs.generator import EventCircuits
from qvps_qiskit.schedules.plans import NamedPlan

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit import QuantumCircuit


class Plan(ShownAsTable):
    """What one cluster's circuit tried. It displays as a table of its steps, or of its outcomes."""

    def __init__(self, plan: NamedPlan, card: ResolvedCard) -> None:
        (self._plan, self._lines), self._physics = plan, card.physics

    def __len__(self) -> int:
        return len(self._plan.steps())

    def circuit(self) -> "QuantumCircuit":
        """Return the cluster's circuit, with its steps labelled."""
        from qvps_qiskit.circuits.forms import stitch_event

        return stitch_event([(self._plan, self._lines)], self._physics)

    def fragment(self, step: int) -> "QuantumCircuit":
        """Return one step: its condition, its rotations, the measurement and the reset."""
        from qvps_qiskit.circuits.forms import form_of

        if not 0 <= step < len(self):
            raise QvpsError(f"The plan has {len(self)} steps, counted from 0.")
        return form_of(self._plan).fragment(step, self._lines, self._physics)

    def as_table(self) -> TextTable:
        return self._plan.table(self._physics, self._lines)


class Event(ShownAsTable):
    """One event of a run. It displays as a table of particles."""

    def __init__(
        self, row: pa.Table, card: ResolvedCard, replay: Callable[[], EventCircuits]
    ) -> None:
        self._card, self._make_again = card, replay
        self._number, self._splittings = row["event"][0].as_py(), row["n_splittings"][0].as_py()
        self._row, self._columns = row, flat_columns(row["particles"])[1]

    @cached_property
    def _replay(self) -> tuple[list[NamedPlan], "QuantumCircuit"]:
        row, plans, circuit = self._make_again()
        z, kept = flat_columns(row["particles"])[1]["z"], self._columns["z"]
        if z.shape != kept.shape or not np.allclose(z, kept, equal_nan=True):
            raise QvpsError(
                "This installation does not make the same event again, so it cannot recover its "
                "circuit. Use the versions that run.json lists."
            )
        return plans, circuit

    def circuit(self) -> "QuantumCircuit":
        """Return the stitched circuit of all its steps, which `draw` shows with their captions.

        Runs keep no circuits, so this makes the event's chunk again, which can take seconds. A
        device is not asked again: its bits are in the run folder.
        """
        return self._replay[1]

    def plans(self) -> list[Plan]:
        """Return the plan of each cluster, in the event's order. A stepwise event has none."""
        return [Plan(plan, self._card) for plan in self._replay[0]]

    def plot(self) -> "Figure":
        """Draw the event's dark partons as a tree."""
        from qvps_qiskit.analysis.tree import draw_tree

        title = f"Event {self._number}"
        return draw_tree(
            self._columns,
            self._splittings,
            self._card.particles,
            self._card.first_names(self._row),
            title,
        )

    def as_table(self) -> TextTable:
        rows = [
            [
                str(index),
                *(str(v) if isinstance(v, int) else "" if np.isnan(v) else f"{v:.4g}" for v in row),
            ]
            for index, row in enumerate(
                zip(*(c.tolist() for c in self._columns.values()), strict=True)
            )
        ]
        title = f"Event {self._number}: {self._splittings} splittings"
        return TextTable(title, ["", *self._columns], rows)
