"""The plan of one cluster, for looking at and for running."""

from typing import TYPE_CHECKING

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.tables import ShownAsTable, TextTable
from qvps_qiskit.cards.resolved import ResolvedCard
from qvps_qiskit.schedules.plans import NamedPlan

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class Plan(ShownAsTable):
    """What one cluster's circuit tried. It displays as a table of its steps, or of its outcomes."""

    def __init__(self, plan: NamedPlan, card: ResolvedCard) -> None:
        self._plan, self._lines = plan
        self._physics = card.physics

    @classmethod
    def _of_event(cls, plan: NamedPlan, card: ResolvedCard) -> "Plan":
        return cls(plan, card)

    def __len__(self) -> int:
        return len(self._plan.steps())

    def circuit(self) -> "QuantumCircuit":
        """Get the circuit of this plan alone.

        Returns:
            A `QuantumCircuit` with its steps labelled.

        Example:
            >>> import qvps_qiskit as qv
            >>> event = qv.run(events=1, seed=1).event(0)
            >>> "measure" in event.plans()[0].circuit().count_ops()
            True
        """
        from qvps_qiskit.circuits.forms import stitch_event

        return stitch_event([(self._plan, self._lines)], self._physics)

    def fragment(self, step: int) -> "QuantumCircuit":
        """Get the circuit of one step.

        Args:
            step: Its number in the plan's table, counted from 0.

        Returns:
            A `QuantumCircuit` with the step's condition, its rotations, the measurement and the
            reset.

        Example:
            >>> import qvps_qiskit as qv
            >>> event = qv.run(events=1, seed=1).event(0)
            >>> event.plans()[0].fragment(0).count_ops()["measure"]
            1
        """
        from qvps_qiskit.circuits.forms import form_of

        if not 0 <= step < len(self):
            raise QvpsError(f"The plan has {len(self)} steps, counted from 0.")
        return form_of(self._plan).fragment(step, self._lines, self._physics)

    def as_table(self) -> TextTable:
        return self._plan.table(self._physics, self._lines)
