"""Stitch fragments into the dynamic circuit of a whole cluster."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, Parameter, Qubit

from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray, offsets_of
from qvps_qiskit.circuits import gates
from qvps_qiskit.circuits.captions import Captions
from qvps_qiskit.circuits.fragments import append_step_gates, branch, branch_test
from qvps_qiskit.circuits.gates import Angles
from qvps_qiskit.model.partons import Line
from qvps_qiskit.model.states import Group
from qvps_qiskit.schedules.plans import Batch, Condition, Plans, emitted_symbol


@dataclass(frozen=True)
class Style:
    """Choices that change a circuit's form and not its outcome.

    Attributes:
        device: Give each line its own emission qubit, and do not reset it after its last step.
        wait_in_mass_basis: Enter a fixed gauge basis in each live step instead of once. Dephasing
            then cannot change a flavour once its line has finished, and most waiting comes after.
        flip_to_reset: Return the emission qubit to |0> by an X conditioned on its bit. Where the
            next step requires that bit, the X joins its branch and costs no time.
    """

    device: bool = False
    wait_in_mass_basis: bool = False
    flip_to_reset: bool = False


class BitReader(Protocol):
    """Knows which bit of a circuit means what."""

    def unpack(self, raw: BoolArray) -> tuple[BoolArray, IntArray]:
        """Split ``raw[plan, shot, bit]`` into the two arrays of `Bits`."""


@dataclass(frozen=True, eq=False)
class BitMap:
    """Where a circuit writes what: ``slots[plan, line, step]`` and ``readout[plan, line, digit]``.

    The register ``e`` comes first and the register ``flavor`` follows, each line after line.
    """

    slots: IntArray
    readout: IntArray

    @classmethod
    def of(cls, plans: Plans, steps: IntArray, positions: IntArray) -> "BitMap":
        """Map lines that have ``steps[plan, line]`` bits, among which steps have ``positions``."""
        ends = np.cumsum(steps, axis=1)
        slots = np.where(plans.present, (ends - steps)[..., None] + positions, 0)
        digits = np.arange(plans.lines * plans.qubits).reshape(plans.lines, -1)
        return cls(slots, ends[:, -1, None, None] + digits)

    def unpack(self, raw: BoolArray) -> tuple[BoolArray, IntArray]:
        """Split ``raw[plan, shot, bit]`` into emission bits and the lines' final flavours."""
        plan = np.arange(raw.shape[0]).reshape(-1, 1, 1, 1)
        shot = np.arange(raw.shape[1]).reshape(1, -1, 1, 1)
        emitted = raw[plan, shot, self.slots[:, None]]
        digits = raw[plan, shot, self.readout[:, None]]
        return emitted, gates.bits_to_integers(digits)


@dataclass(frozen=True, eq=False)
class Template:
    """A circuit that serves several plans, with a row of parameter values for each.

    Attributes:
        circuit: The circuit.
        parameters: Its parameters.
        values: ``[plan, parameter]``.
        bits: What makes sense of the bits that it reads.
    """

    circuit: QuantumCircuit
    parameters: Sequence[Parameter]
    values: FloatArray
    bits: BitReader

    def on(self, circuit: QuantumCircuit) -> "Template":
        """Return the template of a transpiled circuit, without the parameters of removed gates."""
        remaining = set(circuit.parameters)
        used = [i for i, parameter in enumerate(self.parameters) if parameter in remaining]
        parameters = [self.parameters[i] for i in used]
        return Template(circuit, parameters, self.values[:, used], self.bits)


def can_share(plans: Plans) -> bool:
    """Say whether all that differs between plans of one shape can be a parameter."""
    return plans.gauge_basis is not None or plans.amplitude.shape[-1] == 2


class Named(NamedTuple):
    """The lines of a single plan that is built to be looked at, and what marks its parts."""

    lines: Sequence[Line]
    captions: Captions

    def step(self, plan: Plans, line: int, step: int) -> None:
        """Begin a step."""
        own = self.lines[line]
        y = plan.y[0, line, step]
        z = plan.z[0, line, step]
        boson = emitted_symbol(self.captions.physics, plan.row, (0, line, step))
        self.captions.step(own.k, y, z, emitted=z in own.shares, boson=boson)


class Builder:
    """Adds one cluster to a circuit, with registers of its own.

    Args:
        circuit: What the cluster is added to.
        plans: The plans that it serves.
        steps: The number of emission bits of each line.
        angles: Turns the plans' angles into gate arguments.
        style: The circuit's form.
        named: The lines and captions, if the circuit is built to be looked at.
        readouts: The number of a line's flavour qubits that are measured; by default all.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        plans: Batch,
        steps: IntArray,
        angles: Angles,
        style: Style,
        *,
        named: Named | None = None,
        readouts: int | None = None,
    ) -> None:
        self.circuit = circuit
        self.plans = plans
        self.angles = angles
        self.style = style
        self.named = named
        numbers = [line.k for line in named.lines] if named else range(plans.lines)
        self.fermions = [QuantumRegister(plans.qubits, f"q{k}") for k in numbers]
        # The clusters of one event need different names for their registers.
        suffix = min(numbers) or ""
        self._readouts = plans.qubits if readouts is None else readouts
        self._offsets = offsets_of(steps)
        self._bits = ClassicalRegister(int(steps.sum()), f"e{suffix}")
        self._readout = ClassicalRegister(plans.lines * self._readouts, f"flavor{suffix}")
        circuit.add_register(*self.fermions, *(r for r in (self._bits, self._readout) if r.size))

    def bits(self, line: int) -> list[Clbit]:
        """Return the emission bits of a line."""
        return self._bits[int(self._offsets[line]) : int(self._offsets[line + 1])]

    def readout(self, line: int) -> list[Clbit]:
        """Return the bits of a line's flavour."""
        return self._readout[line * self._readouts : (line + 1) * self._readouts]

    def seen_by(self, line: int, values: Amplitudes) -> Amplitudes:
        """Return matrices as the line sees them: conjugated for an antifermion."""
        return values.conj() if self.plans.state.anti[line] else values

    def prepare_group(self, group: Group) -> None:
        """Prepare initial fermions in the mass basis."""
        qubits = [qubit for fermion in self.fermions for qubit in fermion]
        self.circuit.compose(gates.preparation(group), qubits, inplace=True)

    def stitch(self, emitters: Sequence[Qubit]) -> None:
        """Append the whole cluster."""
        raise NotImplementedError


class ClusterBuilder(Builder):
    """Builds the paper's dynamic circuit."""

    plans: Plans

    def prepare(self) -> None:
        """Prepare the flavour state, in the basis in which it waits between steps."""
        state = self.plans.state
        first = self.fermions[0]
        last = self.fermions[-1]
        if isinstance(state, Group):
            self.prepare_group(state)
            for line in range(self.plans.lines):
                self._change_basis(line, to_gauge=True, in_step=False)
        elif state.bases is None and not self.style.wait_in_mass_basis:
            gates.append_pair(self.circuit, state.weights, first, last, self.angles)
        else:
            gates.append_mass_pair(self.circuit, state, first, last, self.angles)

    def veto(
        self, line: int, amplitude: FloatArray, bases: Amplitudes | None, emitter: Qubit
    ) -> None:
        """Append the gates of one step."""
        bases = None if bases is None else self.seen_by(line, bases)
        self._change_basis(line, to_gauge=True, in_step=True)
        append_step_gates(self.circuit, amplitude, bases, self.fermions[line], emitter, self.angles)
        self._change_basis(line, to_gauge=False, in_step=True)

    def dephase(self, line: int, phases: FloatArray) -> None:
        """Turn a line's qubits about Z in the mass basis, by ``phases[plan, qubit]``."""
        self._change_basis(line, to_gauge=False, in_step=False)
        for qubit, angle in zip(self.fermions[line], self.angles.columns(phases), strict=True):
            self.circuit.rz(angle, qubit)
        self._change_basis(line, to_gauge=True, in_step=False)

    def read_out(self, line: int) -> None:
        """Measure a line's flavour in the mass basis."""
        self._change_basis(line, to_gauge=False, in_step=False)
        self.circuit.measure(self.fermions[line], self.readout(line))

    def template(self, positions: IntArray) -> Template:
        """Finish; ``positions[plan, line, step]`` is each step's place among its line's bits."""
        bits = BitMap.of(self.plans, np.diff(self._offsets)[None], positions)
        values = self.angles.values(len(self.plans))
        return Template(self.circuit, self.angles.parameters, values, bits)

    def stitch(self, emitters: Sequence[Qubit]) -> None:
        """Append the whole cluster, for plans of one shape."""
        self.prepare()
        for line, conditions in enumerate(self.plans.shape(0)):
            for step, condition in enumerate(conditions):
                self.step(line, step, condition, emitters[line % len(emitters)])
            if self.named:
                self.named.captions.part("read")
            self.read_out(line)

    def step(self, line: int, step: int, condition: Condition, emitter: Qubit) -> None:
        """Append one fragment: its gates if it is live, its measurement, and the reset."""
        circuit = self.circuit
        plans = self.plans
        style = self.style
        bits = self.bits(line)
        negated = self._negated[line]
        if self.named:
            self.named.step(plans, line, step)
        if style.flip_to_reset and step and condition.requires is None:
            with branch(circuit, branch_test(Condition(step - 1, ()), bits, negated)):
                circuit.x(emitter)
        with branch(circuit, branch_test(condition, bits, negated)):
            if style.flip_to_reset and condition.requires is not None:
                circuit.x(emitter)
            if plans.phases is not None:
                self.dephase(line, plans.phases[:, line, step])
            bases = None if plans.bases is None else plans.bases[:, line, step]
            self.veto(line, plans.amplitude[:, line, step], bases, emitter)
        circuit.measure(emitter, bits[step])
        emitter_is_done = style.device and step + 1 == plans.count[0, line]
        if not style.flip_to_reset and not emitter_is_done:
            circuit.reset(emitter)

    @cached_property
    def _negated(self) -> BoolArray:
        return self.plans.tested_negated[0]

    def _change_basis(self, line: int, *, to_gauge: bool, in_step: bool) -> None:
        """Change the basis either in each step or once for the line, as the style has it."""
        if self.plans.gauge_basis is not None and in_step == self.style.wait_in_mass_basis:
            gauge_basis = self.seen_by(line, self.plans.gauge_basis)
            gates.append_fixed_basis_change(
                self.circuit, gauge_basis, self.fermions[line], to_gauge=to_gauge
            )


def stitch(plans: Plans, style: Style, *, template: bool) -> Template:
    """Return the circuit of plans of one shape: parametrised, or bound if there is one plan."""
    circuit = QuantumCircuit(name="cluster")
    builder = ClusterBuilder(circuit, plans, plans.count[0], Angles(template=template), style)
    emitters = QuantumRegister(plans.lines if style.device else 1, "emit")
    circuit.add_register(emitters)
    builder.stitch(emitters)
    return builder.template(np.arange(plans.width))
