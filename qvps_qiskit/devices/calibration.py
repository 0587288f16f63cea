"""What a device's calibration says: how long circuits take, and which qubits are best."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice
from typing import Literal, NamedTuple

import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.transpiler import Target

from qvps_qiskit.circuits.rules import walk

# A coupling is not used if it, or a gate on one of its qubits, has at least this error.
_BROKEN_ERROR = 0.5
# The search for a placement visits so many states, and rates so many placements, at most.
_SEARCH_STATES = 200_000
_PLACEMENTS = 20_000


class Lifetimes(NamedTuple):
    """A qubit's T₁ and T₂, in seconds."""

    t1: float
    t2: float


class Measurement(NamedTuple):
    """A mid-circuit measurement by its instruction's name, and the error that it adds to a step."""

    error: float
    name: str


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

    def figure(self, what: Literal["error", "duration"], name: str, qubits: Sequence[int]) -> float:
        """Return the ``error`` or ``duration`` of an instruction."""
        properties = self.target[name].get(tuple(qubits)) if name in self.target else None
        return getattr(properties, what, None) or 0.0

    def lifetimes(self, qubit: int) -> Lifetimes:
        """Return T₁ and T₂. A calibration can put T₂ above 2 T₁, which no qubit can reach."""
        return self._lifetimes[qubit]

    @cached_property
    def _lifetimes(self) -> list[Lifetimes]:
        qubits = self.target.qubit_properties or [None] * self.target.num_qubits
        t1s = _gaps_filled_with_worst([getattr(qubit, "t1", None) for qubit in qubits])
        t2s = _gaps_filled_with_worst([getattr(qubit, "t2", None) for qubit in qubits])
        return [Lifetimes(t1, min(t2, 2 * t1)) for t1, t2 in zip(t1s, t2s, strict=True)]

    def measurement(self, emitter: int, fermion: Iterable[int]) -> Measurement:
        """Return the measurement of ``emitter`` with the least error, readout and wait together.

        A shorter measurement can be noisier, and still better for the flavour that waits for it.
        """
        decay_rate = sum((1 / t2 + 1 / (2 * t1)) / 2 for t1, t2 in map(self.lifetimes, fermion))
        choices = []
        for name in self.measurements:
            if self.target.instruction_supported(name, (emitter,)):
                wait = self.figure("duration", name, [emitter]) + self.feedforward
                error = self.figure("error", name, [emitter]) + decay_rate * wait
                choices.append(Measurement(error, name))
        return min(choices)

    @cached_property
    def _coupling_errors(self) -> dict[tuple[int, int], float]:
        """The error of the two-qubit gate on each pair of qubits, the lower qubit first."""
        return {
            _ordered(*qubits): self.figure("error", name, qubits)
            for name in sorted(self.target.operation_names)
            for qubits in self.target.qargs_for_operation_name(name) or ()
            if len(qubits) == 2
        }

    @cached_property
    def coupling_graph(self) -> rx.PyGraph:
        """The device's qubits, joined by the couplings that work."""
        graph = rx.PyGraph()
        graph.add_nodes_from(range(self.target.num_qubits))
        for pair, error in self._coupling_errors.items():
            own_errors = [self.figure("error", "sx", [qubit]) for qubit in pair]
            if max(error, *own_errors) < _BROKEN_ERROR:
                graph.add_edge(*pair, None)
        return graph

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
        wanted = rx.PyGraph(multigraph=False)
        wanted.add_nodes_from(range(lines * (width + emitters)))
        wanted.add_edges_from_no_data(sorted(edges))
        pairs = list(wanted.edge_list())
        # Many placements give a line the same qubits.
        measurement = cache(self.measurement)

        def error(layout: list[int]) -> float:
            total = sum(self._coupling_errors[_ordered(layout[a], layout[b])] for a, b in pairs)
            for line in range(lines):
                fermion = tuple(layout[line * width : (line + 1) * width])
                first_emitter = lines * width + line * emitters
                for emitter in layout[first_emitter : first_emitter + emitters]:
                    total += measurement(emitter, fermion).error
                    total += 4 * self.figure("error", "sx", [emitter])
                total += sum(self.figure("error", "measure", [q]) for q in fermion) / steps
            return total

        mappings = rx.vf2_mapping(
            self.coupling_graph,
            wanted,
            subgraph=True,
            induced=False,
            id_order=False,
            call_limit=_SEARCH_STATES,
        )
        layouts = (layout_of(mapping) for mapping in islice(mappings, _PLACEMENTS))
        return min(layouts, key=error, default=None)

    def timeline(self, circuit: QuantumCircuit) -> Iterator[Moment]:
        """Time a compiled circuit, which Qiskit's schedulers cannot do once it has a branch.

        The estimate errs on the long side: measurements, resets and branches run one at a time
        while all other qubits wait, and a branch takes its full length even when it is skipped.
        Only in a circuit without branches do the last measurements run together, at its end.
        """
        busy_until: dict[int, float] = {}
        all_blocked_until = 0.0
        earlier, last_measurements = _split_off_last_measurements(circuit)
        for number, instruction in enumerate([*earlier, *last_measurements]):
            name = instruction.name
            qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
            if number == len(earlier):
                all_blocked_until = max(busy_until.values(), default=0.0)
            blocks_all = number < len(earlier) and name.startswith(("measure", "reset", "if_else"))
            awaited = [time for qubit, time in busy_until.items() if blocks_all or qubit in qubits]
            start = max([all_blocked_until, *awaited])
            if name == "if_else":
                body = walk(instruction.operation.blocks[0], qubits)
                length = sum(self.figure("duration", item.name, on) for item, on, _ in body)
                end = start + self.feedforward + length
                # The qubits of a branch wait through all of it, since it may be skipped.
                idle_until = end
            else:
                end = start + self.figure("duration", name, qubits)
                idle_until = start
            waits = {q: idle_until - busy_until[q] for q in qubits if q in busy_until}
            yield Moment(instruction, qubits, waits, end)
            for qubit in qubits:
                busy_until[qubit] = end
            if blocks_all:
                all_blocked_until = end


def _split_off_last_measurements(
    circuit: QuantumCircuit,
) -> tuple[list[CircuitInstruction], list[CircuitInstruction]]:
    """Return the other instructions, and the measurements that nothing has to wait for."""
    instructions = list(circuit.data)
    if circuit.has_control_flow_op():
        return instructions, []
    last_use = {qubit: place for place, item in enumerate(instructions) for qubit in item.qubits}
    earlier = []
    last = []
    for place, item in enumerate(instructions):
        if item.name.startswith("measure") and last_use[item.qubits[0]] == place:
            last.append(item)
        else:
            earlier.append(item)
    return earlier, last


def _gaps_filled_with_worst(lifetimes: list[float | None]) -> list[float]:
    """A qubit whose lifetime could not be calibrated counts as the device's worst."""
    worst = min((seconds for seconds in lifetimes if seconds), default=math.inf)
    return [seconds or worst for seconds in lifetimes]


def _ordered(a: int, b: int) -> tuple[int, int]:
    return min(a, b), max(a, b)


def layout_of(logical_of: rx.NodeMap) -> list[int]:
    """Return the physical qubit of each logical one, given the reverse."""
    return sorted(logical_of.keys(), key=logical_of.__getitem__)
