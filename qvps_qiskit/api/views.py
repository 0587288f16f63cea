"""Single events, for looking at."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from qvps_qiskit.api.plan import Plan
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.cards.setup import Setup
from qvps_qiskit.events.record import flat_columns, splitting_counts
from qvps_qiskit.runs.generator import EventCircuits
from qvps_qiskit.schedules.plans import NamedPlan

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit import QuantumCircuit

_FLIPPED = (
    "This event has a negative weight: mitigation flipped one of its bits. So a chosen outcome\n"
    "can differ from the one that the device read."
)


def _cell(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    return "" if np.isnan(value) else f"{value:.4g}"


def require_same_event(row: pa.Table, original: pa.Table) -> None:
    """Refuse an event that was made again and came out differently."""
    kept = flat_columns(original["particles"])[1]["z"]
    z = flat_columns(row["particles"])[1]["z"]
    if z.shape != kept.shape or not np.allclose(z, kept, equal_nan=True):
        raise QvpsError(
            "This installation does not make the same event again, so it cannot recover its "
            "circuit. Use the release of qvps-qiskit and the other versions that run.json lists."
        )


class Event(ShownAsTable):
    """One event of a run. `Run.event` returns one, and it displays as a table of its particles.

    Example:
        >>> import qvps_qiskit as qv
        >>> event = qv.run(events=1, seed=1).event(0)
        >>> "pdg_id" in str(event)
        True
    """

    def __init__(
        self,
        row: pa.Table,
        setup: Setup,
        replay: Callable[[], EventCircuits],
        compiled: Callable[[], tuple[pa.Table, list["QuantumCircuit"]]],
    ) -> None:
        self._row = row
        self._setup = setup
        self._make_again = replay
        self._compiled = compiled
        self._number = row["event"][0].as_py()
        self._splittings = int(splitting_counts(row)[0])
        _, self._columns = flat_columns(row["particles"])

    @cached_property
    def _replay(self) -> tuple[list[NamedPlan], "QuantumCircuit"]:
        row, plans, circuit = self._make_again()
        require_same_event(row, self._row)
        if "mitigation" in self._row.column_names and self._row["mitigation"][0].as_py() < 0:
            circuit.metadata["notes"].append(_FLIPPED)
        return plans, circuit

    @property
    def _name(self) -> str:
        """The event's number, and its weight unless that is 1."""
        weight = self._row["weight"][0].as_py()
        name = f"Event {self._number}"
        return name if weight == 1 else f"{name}, weight {weight:.4g}"

    def circuit(self) -> "QuantumCircuit":
        """Get the circuit that made the event.

        Runs keep no circuits, so this makes the event's chunk again, which can take seconds. A
        device is not asked again: its bits are in the run folder.

        Returns:
            One `QuantumCircuit` with all the event's steps, which `draw` shows with their captions.

        Example:
            >>> import qvps_qiskit as qv
            >>> event = qv.run(events=1, seed=1).event(0)
            >>> "measure" in event.circuit().count_ops()
            True
        """
        return self._replay[1]

    def compiled_circuits(self) -> list["QuantumCircuit"]:
        """Get the event's circuits as they were compiled for the run's device.

        Those that were sent as jobs are read from the run folder, so a new calibration does not
        change them. A rehearsal compiles them again, and refuses if that could give others.

        Returns:
            One `QuantumCircuit` for each of the `plans`, on the device's physical qubits and with
            its angles filled in. For a cluster on a tile, it is that tile's part of the circuit.

        Example:
            >>> import qvps_qiskit as qv
            >>> event = qv.run(backend="fake:manila", events=1, seed=1, fold=True).event(0)
            >>> event.compiled_circuits()[0].num_qubits
            5
        """
        row, circuits = self._compiled()
        require_same_event(row, self._row)
        return circuits

    def plans(self) -> list[Plan]:
        """Get the candidate splittings that the event's circuits tried.

        Returns:
            One plan for each cluster of entangled fermions, in the event's order. A plan displays
            as a table of its steps, and has ``circuit()`` and ``fragment(step)``. A stepwise event
            has none.

        Example:
            >>> import qvps_qiskit as qv
            >>> event = qv.run(events=1, seed=1).event(0)
            >>> len(event.plans()) >= 1
            True
        """
        return [Plan._of_event(plan, self._setup) for plan in self._replay[0]]

    def plot(self) -> "Figure":
        """Draw the event's dark partons as a tree.

        Returns:
            The Matplotlib figure.

        Example:
            >>> import qvps_qiskit as qv
            >>> run = qv.run(backend="classical", events=100, seed=1)
            >>> run.event(0).plot().savefig("tree.png")
        """
        from qvps_qiskit.analysis.tree import draw_tree

        return draw_tree(
            self._columns,
            self._splittings,
            self._setup.particles,
            self._setup.source.first_names(self._row),
            self._name,
        )

    def as_table(self) -> TextTable:
        particles = zip(*(column.tolist() for column in self._columns.values()), strict=True)
        rows = [[str(index), *map(_cell, values)] for index, values in enumerate(particles)]
        noun = "splitting" if self._splittings == 1 else "splittings"
        title = f"{self._name}: {self._splittings} {noun}"
        return TextTable(title, ["", *self._columns], rows)
