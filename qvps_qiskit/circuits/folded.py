"""The short circuit that chooses among the outcomes of folded lines.

For each outcome but the last, a rotation takes its row to |0>, and a fragment accepts |0> with the
row's length as its amplitude. The first 1 decides, and later bits are ignored. So there is neither
a condition nor a reset. With two flavours, the readout itself decides between the last two,
and the two others can each have an emission qubit of their own, so that all measurements come last.

With many flavours and a fixed gauge basis, rotations under the control of the gauge flavour write
the number of a history into a few qubits, and the flavour is read afterwards.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Clbit, Qubit

from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray
from qvps_qiskit.circuits import gates
from qvps_qiskit.circuits.stitching import Builder
from qvps_qiskit.model.states import Group, qubits_per_fermion
from qvps_qiskit.schedules.folds import Folds


def emitters_of(folds: Folds) -> int:
    """Return the number of emission qubits of a line."""
    is_reused = folds.gauge_basis is None and not (folds.read_last and folds.qubits == 1)
    return min(bits_of(folds), 1) if is_reused else bits_of(folds)


def reads_last(folds: Folds) -> bool:
    """Return whether a device makes all measurements together, at the end of the circuit."""
    return folds.read_last and emitters_of(folds) == bits_of(folds)


def bits_of(folds: Folds) -> int:
    """Return the number of times that a line's emission qubits are measured."""
    if folds.gauge_basis is not None:
        return qubits_per_fermion(folds.outcomes)
    return max(folds.outcomes - (2 if folds.qubits == 1 else 1), 0)


def readouts_of(folds: Folds) -> int:
    """Return the number of a line's flavour qubits that are measured."""
    return folds.qubits if folds.gauge_basis is not None or folds.qubits == 1 else 0


def bits_by_line(folds: Folds, raw: np.ndarray, lines: int) -> np.ndarray:
    """Sort ``raw[plan, shot, bit]`` as ``[plan, shot, line, bit]``, emission bits first."""
    shape = (*raw.shape[:2], lines)
    bits = bits_of(folds)
    readouts = readouts_of(folds)
    # The bits of a job are padded to its widest circuit.
    emitted, read, _padding = np.split(raw, lines * np.cumsum([bits, readouts]), axis=2)
    return np.concatenate([emitted.reshape(*shape, bits), read.reshape(*shape, readouts)], axis=3)


def readings_of(folds: Folds, bits: BoolArray) -> IntArray:
    """Turn `bits_by_line` into what `Folds.decode` takes."""
    emitted, read = np.split(bits, [bits_of(folds)], axis=3)
    if folds.gauge_basis is not None:
        return gates.bits_to_integers(np.concatenate([read, emitted], axis=3))
    # The first outcome that is accepted decides. The last one always is.
    always = np.ones((*bits.shape[:3], 1), dtype=bool)
    return np.concatenate([emitted, ~read, always], axis=3).argmax(axis=3)


def deciding_bits(folds: Folds, readings: IntArray) -> BoolArray:
    """Return which of its bits each line's reading depends on."""
    bit = np.arange(bits_of(folds) + readouts_of(folds))
    return (bit <= readings[..., None]) | (folds.gauge_basis is not None)


@dataclass(frozen=True, eq=False)
class OutcomeMap:
    """Turns the bits of the registers ``e`` and ``flavor`` into what `Folds.decode` takes."""

    folds: Folds

    def unpack(self, raw: BoolArray) -> tuple[BoolArray, IntArray]:
        """Return no emission bits, and a reading for each line."""
        bits = bits_by_line(self.folds, raw, self.folds.lines)
        return bits[..., :0], readings_of(self.folds, bits)


def _rotate(columns: Amplitudes, bit: int, theta: FloatArray, axis: str) -> Amplitudes:
    """Act on ``[plan, level, column]`` as `gates.append_gathering` does for ``theta[plan, q]``."""
    halves = columns.reshape(len(columns), -1, 2, 2**bit, columns.shape[2])
    cosine = np.cos(theta / 2)[..., None, None]
    sine = np.sin(theta / 2)[..., None, None]
    low = halves[:, :, 0]
    high = halves[:, :, 1]
    above, below = (-1j * sine, -1j * sine) if axis == "x" else (-sine, sine)
    turned = np.stack([cosine * low + above * high, below * low + cosine * high], axis=2)
    states = theta.shape[1]
    if states > 1:
        # The CZ between the last control and the target.
        turned[:, states // 2 :, 1] *= -1
    return turned.reshape(columns.shape)


class Rotation(NamedTuple):
    """A rotation of one flavour qubit about x or y, by the multiplexed ``angles[plan, angle]``."""

    qubit: int
    axis: str
    angles: FloatArray


def outcome_tests(rows: Amplitudes, count: int) -> Iterator[tuple[list[Rotation], FloatArray]]:
    """Yield how to test each of the first ``count`` outcomes of ``rows[plan, outcome, flavor]``.

    A test is the rotations that take the outcome's row to |0>, and the ``amplitude[plan]`` with
    which |0> is then accepted.
    """
    plans, _, flavors = rows.shape
    levels = gates.pad(rows).shape[2]
    # Outcomes that never happen keep the rest an isometry, however few real ones are left.
    spare = np.broadcast_to(np.diag(np.arange(levels) >= flavors), (plans, levels, levels))
    columns = np.concatenate([gates.pad(rows).conj().swapaxes(1, 2), spare], axis=2)
    axes = ("x", "y") if np.iscomplexobj(columns) else ("y",)
    for _ in range(count):
        rotations = []
        for bit in range(levels.bit_length() - 1):
            for axis in axes:
                low, high = np.moveaxis(columns[:, :: 2**bit, 0].reshape(plans, -1, 2), 2, 0)
                # The components of the Bloch vector: x + iy, and z.
                across = 2 * low.conj() * high
                along = np.abs(low) ** 2 - np.abs(high) ** 2
                theta = np.arctan2(across.imag if axis == "x" else -across.real, along)
                columns = _rotate(columns, bit, theta, axis)
                rotations.append(Rotation(bit, axis, gates.multiplex(theta)))
        # The length of a row of an isometry passes 1 by rounding at most.
        yield rotations, np.minimum(np.abs(columns[:, 0, 0]), 1)
        # A rejection has shrunk |0>. Orthonormalising it last stretches it back.
        basis, triangle = np.linalg.qr(columns[:, ::-1, 1:].swapaxes(1, 2))
        signs = np.where(np.diagonal(triangle, axis1=1, axis2=2).real < 0, -1, 1)
        columns = (basis * signs[:, None]).swapaxes(1, 2)[:, ::-1]


class FoldBuilder(Builder):
    """Adds the registers and gates of a folded cluster to a circuit."""

    plans: Folds

    def stitch(self, emitters: Sequence[Qubit]) -> None:
        """Append the whole cluster. Lines that must share ``emitters`` reset them in between."""
        folds = self.plans
        width = emitters_of(self.plans)
        self._postponed: list[tuple[Qubit, Clbit]] = []
        self._prepare()
        for line in range(folds.lines):
            start = line * width % max(len(emitters), 1)
            own = emitters[start : start + width]
            if line * width >= len(emitters) > 0:
                self.circuit.reset(own)
            if folds.gauge_basis is None:
                self._choose_outcome(line, own)
            else:
                self._choose_history(line, own, self.seen_by(line, folds.gauge_basis))
        if self._postponed:
            self.circuit.barrier()
            self.circuit.measure(*zip(*self._postponed, strict=True))

    def _measure(self, qubits: Sequence[Qubit], bits: Sequence[Clbit]) -> None:
        if self.style.device and reads_last(self.plans):
            self._postponed += zip(qubits, bits, strict=True)
        else:
            self.circuit.measure(qubits, bits)

    def _prepare(self) -> None:
        """A pair is prepared in its gauge basis, which the first rotations then take in."""
        state = self.plans.state
        if isinstance(state, Group):
            self.prepare_group(state)
        else:
            gates.append_pair(
                self.circuit, state.weights, self.fermions[0], self.fermions[1], self.angles
            )

    def _choose_outcome(self, line: int, emitters: Sequence[Qubit]) -> None:
        circuit = self.circuit
        folds = self.plans
        fermion = self.fermions[line]
        bits = self.bits(line)
        rows = folds.rows[:, line]
        if not isinstance(folds.state, Group):
            rows = rows @ folds.state.gauge_bases
        tests = outcome_tests(self.seen_by(line, rows), len(bits) + readouts_of(folds))
        # The last measurement of e waits, so that the flavour need not wait for it.
        for outcome, (rotations, amplitude) in enumerate(tests):
            if len(emitters) <= outcome < len(bits):
                circuit.measure(emitters, bits[outcome - 1])
            self.label(line, outcome)
            for bit, axis, angles in rotations:
                gates.append_gathering(
                    circuit, self.angles.columns(angles), axis, fermion[bit + 1 :], fermion[bit]
                )
            if outcome < len(bits):
                self._accept_zero(amplitude, fermion, emitters[outcome % len(emitters)])
        if bits:
            self._measure(emitters, bits[-len(emitters) :])
        if readouts_of(folds):
            self._measure(fermion[:], self.readout(line))

    def _accept_zero(self, amplitude: FloatArray, fermion: Sequence[Qubit], emitter: Qubit) -> None:
        """Only |0> is accepted, so all the multiplexed angles are the same."""
        circuit = self.circuit
        levels = 2 ** len(fermion)
        angle = self.angles(gates.veto_angles(amplitude[:, None], len(fermion))[:, 0])
        if not (self.style.device and levels == 4):
            gates.append_multiplexed(circuit, [angle] * levels, fermion, emitter)
            return
        # Devices have no triangles. The first qubit passes the second's parity on, without swaps.
        for turn in range(3):
            circuit.ry(angle, emitter)
            circuit.cz(fermion[0], emitter)
            if turn < 2:
                circuit.cx(fermion[1], fermion[0])
        circuit.ry(angle, emitter)

    def _choose_history(
        self, line: int, emitters: Sequence[Qubit], gauge_basis: Amplitudes
    ) -> None:
        circuit = self.circuit
        fermion = self.fermions[line]
        rows = gates.pad(self.plans.rows[:, line])
        rows = np.pad(rows, [(0, 0), (0, 2 ** len(emitters) - rows.shape[1]), (0, 0)])
        if isinstance(self.plans.state, Group):
            gates.append_fixed_basis_change(circuit, gauge_basis, fermion, to_gauge=True)
        self.label(line, None)
        for bit in reversed(range(len(emitters))):
            halves = rows.reshape(len(rows), -1, 2, 2**bit, rows.shape[2])
            sizes = np.linalg.norm(halves, axis=3) if bit else halves[:, :, :, 0]
            theta = gates.multiplex(
                2 * np.arctan2(sizes[:, :, 1], sizes[:, :, 0]).reshape(len(rows), -1)
            )
            controls = [*fermion, *emitters[bit + 1 :]]
            gates.append_multiplexed(circuit, self.angles.columns(theta), controls, emitters[bit])
        gates.append_fixed_basis_change(circuit, gauge_basis, fermion, to_gauge=False)
        self._measure([*emitters, *fermion], [*self.bits(line), *self.readout(line)])

    def label(self, line: int, outcome: int | None) -> None:
        """Mark where the choice of an outcome begins, or that of a history."""
        if self.named is None:
            return
        own = self.named.lines[line]
        last = len(self.bits(line))
        if outcome is None:
            self.named.captions.part(f"k={own.k} history", own.k)
        elif outcome == last:
            self.named.captions.part(f"k={own.k} outcome {last} or {last + 1}", own.k)
        else:
            self.named.captions.part(f"k={own.k} outcome {outcome}", own.k)
