"""What executors and the compiler ask of a batch. `forms` has the answers for each kind."""

from collections.abc import Hashable, Iterator

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.circuits.stitching import BitReader, Style, Template
from qvps_qiskit.schedules.plans import Batch


class Form:
    """A batch as circuits. The answers here are those of one circuit without an ``if``.

    Attributes:
        plans: The batch.
        branches: Whether there may be an ``if``. Without one, a template can be sent as a sweep.
        shared: Whether plans of one shape can share a template.
        emitters: The emission qubits of a line.
        typical_steps: About how many measurements a flavour waits for.
        reads_last: Whether no measurement is made in mid-circuit.
    """

    plans: Batch
    branches = False
    shared = True
    emitters = 1
    typical_steps = 7
    reads_last = False

    def groups(self) -> list[IntArray]:
        """Return the plans in groups that one plain circuit can serve."""
        rows = np.arange(len(self.plans))
        return [rows] if self.shared else list(rows[:, None])

    def shape(self) -> Hashable:
        """Return what tells the first plan's template from others of the same state and basis."""
        return None

    def clbits(self) -> IntArray:
        """Return the number of bits that each plan's circuit reads."""
        return np.full(len(self.plans), self.plans.lines * self.plans.width)

    def bit_map(self) -> BitReader:
        """Return what unpacks the bits of the plain circuits."""
        raise NotImplementedError

    def broadcasts(self, style: Style) -> FloatArray:
        """Return the share of a job's broadcasts that each plan takes."""
        return np.zeros(len(self.plans))

    def stitch(self, style: Style, *, template: bool) -> Template:
        """Return the circuit of one group: parametrised, or bound if there is one plan."""
        raise NotImplementedError

    def for_simulators(self) -> Iterator[tuple[IntArray, Template]]:
        """Yield the circuits that execute the plans soonest, with the rows that they serve."""
        raise NotImplementedError
