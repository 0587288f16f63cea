"""What a device's calibration says: how long circuits take, and which qubits are best."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.transpiler import Target

from qvps_qiskit.circuits.rules import walk

_BROKEN = 0.5
_SEARCH_STATES = 200_000
_PLACEMENTS = 20_000


@dataclass(frozen=True)
class Moment:
    """An instruction, how long each qubit waits before it, and the time at which it ends."""

    instruction: CircuitInstruction
    qubits: tuple[int, ...]
    waits: dict[int, float]
    end: float


@dataclass(frozen=True, eq=False)
class Calibration:
    """A target's figures. Those that it does not give count as perfect.

    Attributes:
        target: The device.
        feedforward: The seconds from a measurement's end until a branch can start. Targets do not
            give it.
        measurements: The instructions that may serve in mid-circuit.
    """

    target: Target
    feedforward: float
    measurements: tuple[str, ...]

    def figure(self, what: str, name: str, qubits: Sequence[int]) -> float:
        """Return the ``error`` or ``duration`` of an instruction."""
        properties = self.target[name].get(tuple(qubits)) if name in self.target else None
        return getattr(properties, what, None) or 0.0

    def lifetimes(self, qubit: int) -> tuple[float, float]:
        """Return T₁ and T₂. A calibration can put T₂ above 2 T₁, which no qubit can reach."""
        t1, t2 = (column[qubit] for column in self._lifetimes)
        return t1, min(t2, 2 * t1)

    @cached_property
    def _lifetimes(self) -> list[list[float]]:
        """A qubit whose lifetime could not be calibrated counts as the device's worst."""
        qubits = self.target.qubit_properties or [None] * self.target.num_qubits
        columns = [[getattr(qubit, name, None) for qubit in qubits] for name in ("t1", "t2")]
        worst = [min(filter(None, column), default=math.inf) for column in columns]
        return [[t or least for t in column] for column, least in zip(columns, worst, strict=True)]

    def measurement(self, emitter: int, fermion: Iterable[int]) -> tuple[float, str]:
        """Return the error of one step's readout and wait, and the measurement that makes it least.

        A shorter measurement can be noisier, and still better for the flavour that waits for it.
        """
        loss = sum((1 / t2 + 1 / (2 * t1)) / 2 for t1, t2 in map(self.lifetimes, fermion))
        return min(
            (
                self.figure("error", name, [emitter])
                + loss * (self.figure("duration", name, [emitter]) + self.feedforward),
                name,
            )
            for name in self.measurements
            if self.target.instruction_supported(name, (emitter,))
        )

    def place(
        self,
        lines: int,
        width: int,
        edges: Iterable[tuple[int, int]],
        *,
        emitters: int = 1,
        steps: int = 7,
    ) -> list[int] | None:
        """Return the best physical qubits with the given ``edges``, or None if there are none.

        The logical qubits are ``lines`` fermions of ``width`` qubits, then the ``emitters`` of
        each. They are rated for a line of so many ``steps``.
        """
        gates = {
            tuple(sorted(qubits)): self.figure("error", name, qubits)
            for name in sorted(self.target.operation_names)
            for qubits in self.target.qargs_for_operation_name(name) or ()
            if len(qubits) == 2
        }
        device, wanted = rx.PyGraph(), rx.PyGraph(multigraph=False)
        device.add_nodes_from(range(self.target.num_qubits))
        device.add_edges_from_no_data([(a, b) for (a, b), e in gates.items() if e < _BROKEN])
        wanted.add_nodes_from(range(lines * (width + emitters)))
        wanted.add_edges_from_no_data(sorted(edges))

        def error(layout: list[int]) -> float:
            total = sum(gates[tuple(sorted((layout[a], layout[b])))] for a, b in wanted.edge_list())
            for line in range(lines):
                fermion = layout[line * width : (line + 1) * width]
                for emitter in layout[lines * width + line * emitters :][:emitters]:
                    total += self.measurement(emitter, fermion)[0]
                    total += 4 * self.figure("error", "sx", [emitter])
                total += sum(self.figure("error", "measure", [q]) for q in fermion) / steps
            return total

        found = rx.vf2_mapping(
            device, wanted, subgraph=True, induced=False, id_order=False, call_limit=_SEARCH_STATES
        )
        layouts = (
            [physical for physical, _ in sorted(mapping.items(), key=lambda pair: pair[1])]
            for mapping in islice(found, _PLACEMENTS)
        )
        return min(layouts, key=error, default=None)

    def timeline(self, circuit: QuantumCircuit) -> Iterator[Moment]:
        """Time a compiled circuit, which Qiskit's schedulers cannot do once it has a branch.

        The estimate errs on the long side: measurements, resets and branches run one at a time
        while all other qubits wait, and a branch takes its full length even when it is skipped.
        """
        clock: dict[int, float] = {}
        floor = 0.0
        for instruction in circuit.data:
            name = instruction.name
            qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
            blocking = name.startswith(("measure", "reset", "if_else"))
            start = max([floor, *(t for q, t in clock.items() if blocking or q in qubits)])
            end = ready = start
            if name == "if_else":
                inside = walk(instruction.operation.blocks[0], qubits)
                length = sum(self.figure("duration", item.name, on) for item, on, _ in inside)
                end = ready = start + self.feedforward + length
            else:
                end += self.figure("duration", name, qubits)
            yield Moment(
                instruction, qubits, {q: ready - clock[q] for q in qubits if q in clock}, end
            )
            clock |= dict.fromkeys(qubits, end)
            floor = end if blocking else floor
