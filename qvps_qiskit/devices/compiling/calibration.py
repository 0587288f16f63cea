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
from qvps_qiskit.devices.compiling.padding import (
    Stretches,
    delay_seconds,
    padding_of,
    with_fixed_delays,
)

# A coupling is not used if it, or a gate on one of its qubits, has at least this error.
_BROKEN_ERROR = 0.5
# The search for a placement visits so many states, and rates so many placements, at most.
_SEARCH_STATES = 200_000
_PLACEMENTS = 20_000


class CoherenceTimes(NamedTuple):
    """A qubit's T₁ and T₂, in seconds."""

    t1: float
    t2: float


class Measurement(NamedTuple):
    """A mid-circuit measurement by its instruction's name, and the error that it adds to a step."""

    error: float
    name: str


@dataclass(frozen=True)
class Moment:
    """An instruction at its ``place`` in a circuit, with its times.

    ``waits`` has how long each qubit waits before it. A delay's own length is part of that.
    """

    instruction: CircuitInstruction
    place: int
    qubits: tuple[int, ...]
    waits: dict[int, float]
    start: float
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

    def lifetimes(self, qubit: int) -> CoherenceTimes:
        """Return T₁ and T₂. A calibration can put T₂ above 2 T₁, which no qubit can reach."""
        return self._lifetimes[qubit]

    @cached_property
    def _lifetimes(self) -> list[CoherenceTimes]:
        qubits = self.target.qubit_properties or [None] * self.target.num_qubits
        t1s = _gaps_filled_with_worst([getattr(qubit, "t1", None) for qubit in qubits])
        t2s = _gaps_filled_with_worst([getattr(qubit, "t2", None) for qubit in qubits])
        return [CoherenceTimes(t1, min(t2, 2 * t1)) for t1, t2 in zip(t1s, t2s, strict=True)]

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

        Padding, that is delays and the pulses between them, runs while its qubit waits. It makes
        the circuit longer only if it outlasts that wait. A stretch fills the wait.
        """
        return self._moments(self.without_stretches(circuit))

    def without_stretches(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the circuit with each stretch at the length that the `timeline` leaves for it."""
        delays = (item.operation for item, _, _ in walk(circuit) if item.name == "delay")
        if all(delay.unit != "expr" for delay in delays):
            return circuit
        stretches = Stretches(self.target.dt)
        busy_until: dict[int, float] = {}
        padding = padding_of(circuit)
        for moment in self._moments(circuit):
            for qubit in moment.qubits:
                if moment.instruction.name == "delay":
                    stretches.add_delay(qubit, moment.instruction.operation)
                elif moment.place not in padding:
                    stretches.close_window(qubit, moment.start - busy_until.get(qubit, 0.0))
                busy_until[qubit] = moment.end
        return with_fixed_delays(circuit, self.target.dt, stretches.seconds)

    def _moments(self, circuit: QuantumCircuit) -> Iterator[Moment]:
        """Time a circuit with its stretches at 0."""
        instructions = list(circuit.data)
        padding = padding_of(circuit)
        busy_until: dict[int, float] = {}
        # The end of the latest instruction that is not padding.
        latest_end = 0.0
        all_blocked_until = 0.0
        # Until its first instruction a qubit is in |0>, and waiting does it no harm.
        started: set[int] = set()
        earlier, last = _split_off_last_measurements(circuit, padding)
        planned = {}
        if padding and not circuit.has_control_flow_op():
            # A scheduler may list a gate long before it is due, and all that follows would wait.
            planned = self._planned_times(circuit)
            earlier.sort(key=lambda place: planned[place][0])
        for number, place in enumerate([*earlier, *last]):
            instruction = instructions[place]
            name = instruction.name
            qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
            if number == len(earlier):
                all_blocked_until = latest_end
            blocks_all = number < len(earlier) and name.startswith(("measure", "reset", "if_else"))
            start = max((busy_until.get(qubit, 0.0) for qubit in qubits), default=0.0)
            if place not in padding:
                start = max(start, latest_end if blocks_all else all_blocked_until)
            end = start + self._seconds(instruction, qubits)
            if name == "delay" and planned:
                # A delay fills time that this estimate may already have spent on waiting.
                end = max(start, planned[place][1])
            # The qubits of a branch wait through all of it, since it may be skipped.
            idle_until = end if name in ("if_else", "delay") else start
            waits = {q: idle_until - busy_until[q] for q in qubits if q in started}
            yield Moment(instruction, place, qubits, waits, start, end)
            busy_until.update(dict.fromkeys(qubits, end))
            if name != "delay":
                started.update(qubits)
            if place not in padding:
                latest_end = max(latest_end, end)
            if blocks_all:
                all_blocked_until = end

    def _planned_times(self, circuit: QuantumCircuit) -> dict[int, tuple[float, float]]:
        """Return the start and the end of each instruction if it waits only for its own qubits."""
        busy_until: dict[int, float] = {}
        times = {}
        for place, (instruction, qubits, _) in enumerate(walk(circuit)):
            start = max((busy_until.get(qubit, 0.0) for qubit in qubits), default=0.0)
            end = start + self._seconds(instruction, qubits)
            busy_until.update(dict.fromkeys(qubits, end))
            times[place] = (start, end)
        return times

    def _seconds(self, instruction: CircuitInstruction, qubits: tuple[int, ...]) -> float:
        """Return an instruction's length. The gates of a branch run one at a time."""
        if instruction.name == "delay":
            return max(delay_seconds(instruction.operation, self.target.dt), 0.0)
        if instruction.name != "if_else":
            return self.figure("duration", instruction.name, qubits)
        body = instruction.operation.blocks[0]
        padding = padding_of(body)
        gates = 0.0
        by_qubit = dict.fromkeys(qubits, 0.0)
        for place, item in enumerate(body.data):
            on = tuple(qubits[body.find_bit(qubit).index] for qubit in item.qubits)
            seconds = self._seconds(item, on)
            if place not in padding:
                gates += seconds
            for qubit in on:
                by_qubit[qubit] += seconds
        return self.feedforward + max([gates, *by_qubit.values()])


def _split_off_last_measurements(
    circuit: QuantumCircuit, padding: set[int]
) -> tuple[list[int], list[int]]:
    """Return the places of the other instructions, and of the measurements that nothing waits for.

    The padding that follows such a measurement goes with it.
    """
    instructions = list(circuit.data)
    if circuit.has_control_flow_op():
        return list(range(len(instructions))), []
    last_use = {
        qubit: place
        for place, item in enumerate(instructions)
        if place not in padding
        for qubit in item.qubits
    }
    finished = set()
    earlier = []
    last = []
    for place, item in enumerate(instructions):
        if item.name.startswith("measure") and last_use[item.qubits[0]] == place:
            finished.add(item.qubits[0])
        if finished.intersection(item.qubits):
            last.append(place)
        else:
            earlier.append(place)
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
