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
from qvps_qiskit.schedules.plans import Plans

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit import QuantumCircuit


class Plan(ShownAsTable):
    """The candidates that one cluster's circuit tried. It displays as a table of steps."""

    def __init__(self, plan: Plans, card: ResolvedCard) -> None:
        self._plan, self._physics = plan, card.physics
        self._steps = np.argwhere(plan.present[0]).tolist()

    def __len__(self) -> int:
        return len(self._steps)

    def circuit(self) -> "QuantumCircuit":
        """Return the cluster's dynamic circuit, with its steps labelled by k and z."""
        from qvps_qiskit.circuits.stitching import stitch_event

        return stitch_event([self._plan])

    def fragment(self, step: int) -> "QuantumCircuit":
        """Return one step: its condition, its rotations, the measurement and the reset."""
        from qvps_qiskit.circuits.stitching import fragment

        if not 0 <= step < len(self):
            raise QvpsError(f"The plan has {len(self)} steps, counted from 0.")
        return fragment(self._plan, *self._steps[step])

    def as_table(self) -> TextTable:
        plan, shape, rows = self._plan, self._plan.shape(0), []
        for number, (line, step) in enumerate(self._steps):
            condition, at = shape[line][step], (0, line, step)
            bits = ", ".join(str(number - step + bit) for bit in condition.bits)
            live = "always" if not bits else f"unless {bits} emits"
            live = live if condition.requires is None else f"if {bits} emits"
            accept = ", ".join(f"{amplitude**2:.3f}" for amplitude in plan.amplitude[at])
            q2 = self._physics.q2(plan.y[at])
            rows.append([str(number), str(line), f"{q2:.4g}", f"{plan.z[at]:.3f}", live, accept])
        header = ["step", "k", "q2 [GeV^2]", "z", "live", "acceptance by gauge flavour"]
        return TextTable(f"A plan of {len(rows)} steps", header, rows)


class Event(ShownAsTable):
    """One event of a run. It displays as a table of particles."""

    def __init__(
        self, row: pa.Table, card: ResolvedCard, replay: Callable[[], EventCircuits]
    ) -> None:
        self._card, self._make_again = card, replay
        self._number, self._splittings = row["event"][0].as_py(), row["n_splittings"][0].as_py()
        self._columns = flat_columns(row["particles"])[1]

    @cached_property
    def _replay(self) -> tuple[list[Plans], "QuantumCircuit"]:
        row, plans, circuit = self._make_again()
        z, kept = flat_columns(row["particles"])[1]["z"], self._columns["z"]
        if z.shape != kept.shape or not np.allclose(z, kept, equal_nan=True):
            raise QvpsError(
                "This installation does not make the same event again, so it cannot recover its "
                "circuit. Use the versions that run.json lists."
            )
        return plans, circuit

    def circuit(self) -> "QuantumCircuit":
        """Return the stitched circuit of all its steps, labelled by k and z.

        Runs keep no circuits, so this makes the event's chunk again, which can take seconds. A
        device is not asked again: its bits are in the run folder.
        """
        return self._replay[1]

    def plans(self) -> list[Plan]:
        """Return the plan of each cluster, round after round. A stepwise event has none."""
        return [Plan(plan, self._card) for plan in self._replay[0]]

    def plot(self) -> "Figure":
        """Draw the event's dark partons as a tree."""
        from qvps_qiskit.analysis.tree import draw_tree

        title = f"Event {self._number}"
        return draw_tree(self._columns, self._splittings, self._card.particles, title)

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
