"""The dynamic circuit of a single plan in pieces, which share their registers and so compose."""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit

from qvps_qiskit.base.arrays import IntArray
from qvps_qiskit.circuits.captions import Caption, Captions
from qvps_qiskit.circuits.gates import Angles
from qvps_qiskit.circuits.stitching import BitMap, ClusterBuilder, Named, Style
from qvps_qiskit.model.partons import Line
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.schedules.plans import Plans


class _PieceBuilder(ClusterBuilder):
    """Gives each step the bit of the register ``e`` that has its number."""

    numbers: IntArray

    def bits(self, line: int) -> list[Clbit]:
        count = self.plans.count[0, line]
        return [self._bits[number] for number in self.numbers[line, :count].tolist()]


class Pieces:
    """Builds the pieces of a plan whose ``steps`` are numbered in the order that they run in.

    Each of those is a line and a place in it. The steps of different lines may take turns.
    """

    def __init__(
        self, plan: Plans, steps: Sequence[tuple[int, int]], lines: Sequence[Line], physics: Physics
    ) -> None:
        self._plan = plan
        self._steps = steps
        self._lines = lines
        self._physics = physics
        self._shape = plan.shape(0)
        self._numbers = np.zeros(plan.y.shape[1:], dtype=np.intp)
        for number, at in enumerate(steps):
            self._numbers[at] = number

    def bit_map(self) -> BitMap:
        """Return what unpacks the circuit's bits."""
        plain = BitMap.of(self._plan, self._plan.count, np.arange(self._plan.width))
        return BitMap(self._numbers[None], plain.readout)

    def build(self, steps: Sequence[int], *, prepare: bool, read: bool) -> QuantumCircuit:
        """Return some steps, after the preparation and before the readout if those are wanted."""
        circuit = QuantumCircuit(name="plan")
        named = Named(self._lines, Captions(circuit, self._physics, self._lines))
        plan = self._plan
        builder = _PieceBuilder(
            circuit, plan, plan.count[0], Angles(template=False), Style(), named=named
        )
        builder.numbers = self._numbers
        emitter = QuantumRegister(1, "emit")
        circuit.add_register(emitter)

        if prepare:
            builder.prepare()
        for number in steps:
            line, step = self._steps[number]
            builder.step(line, step, self._shape[line][step], emitter[0])
        if read:
            named.captions.part("read")
            for line in range(plan.lines):
                builder.read_out(line)
        # Composing keeps the metadata of the first piece only, so each has every step's caption.
        named.captions.by_bit([self._caption(number) for number in range(len(self._steps))])
        return circuit

    def _caption(self, number: int) -> Caption:
        line, step = self._steps[number]
        q2 = self._physics.q2(self._plan.y[0, line, step])
        emitted = self._plan.z[0, line, step] in self._lines[line].shares
        return Caption(step=number, q=float(q2) ** 0.5, emitted=emitted)
