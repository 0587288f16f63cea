"""The blocks that fragments are made of, and their angles as arrays over plans.

A fermion's flavour is a binary number on its qubits, least significant first. Levels beyond the
model's flavours are padding: they have no coupling, and no gate moves amplitude into them.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter, Qubit
from qiskit.circuit.library import StatePreparation, UnitaryGate

from qvps_qiskit.base.arrays import Amplitudes, BoolArray, FloatArray, IntArray, dagger
from qvps_qiskit.model.partons import InitialState
from qvps_qiskit.model.states import Group, Pairs, qubits_per_fermion


@cache
def _parameter(index: int) -> Parameter:
    return Parameter(f"a{index:07d}")


class Angles:
    """Turns arrays over plans into gate arguments.

    For a template each array becomes a parameter and is kept as a column of values. Otherwise
    there is one plan, and the argument is its number.
    """

    def __init__(self, *, template: bool) -> None:
        self._template = template
        self.parameters: list[Parameter] = []
        self._columns: list[FloatArray] = []

    def __call__(self, values: FloatArray) -> Parameter | float:
        """Return the argument that stands for ``values``."""
        if not self._template:
            return float(values[0])
        self.parameters.append(_parameter(len(self.parameters)))
        self._columns.append(values)
        return self.parameters[-1]

    def columns(self, values: FloatArray) -> list[Parameter | float]:
        """Return an argument for each column of ``values[plan, angle]``."""
        return [self(column) for column in values.T]

    def values(self, plans: int) -> FloatArray:
        """Return the parameters' values as ``[plan, parameter]``."""
        return np.array(self._columns).reshape(-1, plans).T


def pad(values: Amplitudes, axes: Sequence[int] = (-1,)) -> Amplitudes:
    """Fill flavour axes up with zeros to the number of levels of their qubits."""
    widths = [(0, 0)] * values.ndim
    for axis in axes:
        widths[axis] = (0, 2 ** qubits_per_fermion(values.shape[axis]) - values.shape[axis])
    return np.pad(values, widths)


def bits_to_integers(bits: BoolArray) -> IntArray:
    """Return the binary numbers ``bits[..., digit]``, whose least significant digit is first."""
    return bits @ (1 << np.arange(bits.shape[-1]))


@cache
def _gray_signs(levels: int) -> FloatArray:
    """Return the sign with which the i-th rotation of `append_multiplexed` counts for state q."""
    later = np.arange(levels)[::-1]
    gray_code = later ^ (later >> 1)
    flips = np.bitwise_count(np.arange(levels)[:, None] & gray_code)
    return np.where(flips % 2, -1.0, 1.0)


def _lowest_set_bit(number: int) -> int:
    """Return the bit that changes between the Gray codes of ``number`` - 1 and ``number``."""
    return (number & -number).bit_length() - 1


def multiplex(theta: FloatArray) -> FloatArray:
    """Return the angles with which `append_multiplexed` rotates by ``theta[..., q]`` in state q.

    For one control they are (θ₀ − θ₁)/2 and (θ₀ + θ₁)/2.
    """
    return theta @ _gray_signs(theta.shape[-1]) / theta.shape[-1]


def veto_angles(amplitude: FloatArray, qubits: int) -> FloatArray:
    """Return the multiplexed angles that leave ``amplitude[..., q]`` on |1> for gauge flavour q.

    2 arcsin is the function Θ of arXiv:2310.19881, Sec. II C, taken of the signed amplitude so
    that couplings of opposite sign still interfere.
    """
    used = min(amplitude.shape[-1], 2**qubits)
    return 2 * np.arcsin(amplitude[..., :used]) @ _gray_signs(2**qubits)[:used] / 2**qubits


def append_multiplexed(
    circuit: QuantumCircuit,
    angles: Sequence[Parameter | float],
    controls: Sequence[Qubit],
    target: Qubit,
) -> None:
    """Rotate ``target`` from |0> about Y by an angle that depends on the state of ``controls``.

    R_Y alternate with CZ in Gray-code order. The CZ that would close the cycle acts on |0> and is
    left out, so one control costs a single two-qubit gate.
    """
    for remaining, angle in zip(reversed(range(len(angles))), angles, strict=True):
        circuit.ry(angle, target)
        if remaining:
            circuit.cz(controls[_lowest_set_bit(remaining)], target)


def append_gathering(
    circuit: QuantumCircuit,
    angles: Sequence[Parameter | float],
    axis: str,
    controls: Sequence[Qubit],
    target: Qubit,
) -> None:
    """Append `append_multiplexed` backwards, about the ``axis`` x or y, on any ``target``.

    The CZ that is left out then amounts to one between the last control and the target, at the end.
    """
    rotate = circuit.rx if axis == "x" else circuit.ry
    for done, angle in enumerate(reversed(angles)):
        if done:
            circuit.cz(controls[_lowest_set_bit(done)], target)
        rotate(angle, target)


def unitary_gate(matrix: Amplitudes, label: str) -> UnitaryGate:
    """Return the gate that acts as ``matrix`` on the flavours and leaves the padding alone."""
    padded = np.eye(2 ** qubits_per_fermion(len(matrix)), dtype=complex)
    padded[: len(matrix), : len(matrix)] = matrix
    return UnitaryGate(padded, label=label, check_input=False)


def bloch_angles(states: Amplitudes) -> tuple[FloatArray, FloatArray]:
    """Return θ and φ of one-qubit ``states[plan]``: U(θ, φ, 0) makes them of |0>, up to a phase."""
    upper, lower = states.T
    theta = 2 * np.arctan2(np.abs(lower), np.abs(upper))
    phi = np.angle(lower * upper.conj())
    return theta, phi


def append_basis_change(
    circuit: QuantumCircuit,
    bases: Amplitudes,
    qubits: Sequence[Qubit],
    angles: Angles,
    *,
    to_gauge: bool,
) -> None:
    """Go to the gauge basis ``bases[plan]``, or back, up to a phase for each gauge flavour.

    The phases cancel between the two directions, and between a fermion and an antifermion. Only
    two flavours can be parametrised; for more, ``bases`` must hold one plan.
    """
    if bases.shape[-1] != 2:
        append_fixed_basis_change(circuit, bases[0], qubits, to_gauge=to_gauge)
        return
    theta, phi = bloch_angles(bases[:, :, 0])
    if to_gauge:
        circuit.u(angles(-theta), 0, angles(-phi), qubits[0])
    else:
        circuit.u(angles(theta), angles(phi), 0, qubits[0])


def append_fixed_basis_change(
    circuit: QuantumCircuit, gauge_basis: Amplitudes, qubits: Sequence[Qubit], *, to_gauge: bool
) -> None:
    """Apply the paper's U, which takes mass flavours to the gauge flavours, or undo it."""
    gate = unitary_gate(dagger(gauge_basis), "U") if to_gauge else unitary_gate(gauge_basis, "U†")
    circuit.append(gate, qubits, copy=False)


def append_pair(
    circuit: QuantumCircuit,
    weights: FloatArray,
    fermion: Sequence[Qubit],
    antifermion: Sequence[Qubit],
    angles: Angles,
) -> None:
    """Prepare Σ_q weights[plan, q] |q>|q> from |0>|0>.

    For two flavours this is the paper's R_Y(Φ) and CNOT.
    """
    padded = pad(weights)
    for bit in reversed(range(len(fermion))):
        halves = padded.reshape(len(padded), -1, 2, 2**bit)
        sizes = np.linalg.norm(halves, axis=3) if bit else halves[..., 0]
        theta = multiplex(2 * np.arctan2(sizes[..., 1], sizes[..., 0]))
        append_multiplexed(circuit, angles.columns(theta), fermion[bit + 1 :], fermion[bit])
    circuit.cx(fermion, antifermion)


def append_mass_pair(
    circuit: QuantumCircuit,
    state: Pairs,
    fermion: Sequence[Qubit],
    antifermion: Sequence[Qubit],
    angles: Angles,
) -> None:
    """Prepare a pair as `append_pair` does, and take it to the mass basis."""
    append_pair(circuit, state.weights, fermion, antifermion, angles)
    append_basis_change(circuit, state.gauge_bases, fermion, angles, to_gauge=False)
    append_basis_change(circuit, state.gauge_bases.conj(), antifermion, angles, to_gauge=False)


@lru_cache(maxsize=64)
def preparation(group: Group) -> QuantumCircuit:
    """Return the circuit that prepares a group in the mass basis, its first fermion first."""
    if group.amplitudes is None:
        return group.circuit
    state = group.amplitudes.reshape((group.flavors,) * len(group.anti))
    vector = pad(state, range(state.ndim)).transpose().ravel()
    circuit = QuantumCircuit(group.qubits)
    occupied = np.flatnonzero(vector)
    if len(occupied) > 1:
        circuit.append(StatePreparation(vector, normalize=True), circuit.qubits)
        return elementary(circuit)
    for bit in range(circuit.num_qubits):
        if (occupied[0] >> bit) & 1:
            circuit.x(bit)
    return circuit


def joined_group(initial: InitialState) -> Group:
    """Return all of an event's initial fermions as one group, in their order."""
    fermions = initial.fermions
    flavors = initial.groups[0][0].flavors
    width = qubits_per_fermion(flavors)
    circuit = QuantumCircuit(width * len(fermions))
    for group, positions in initial.groups:
        lines = map(fermions.index, positions)
        qubits = [line * width + digit for line in lines for digit in range(width)]
        circuit.compose(preparation(group), qubits, inplace=True)
    return Group(flavors, tuple(initial.anti), circuit=circuit)


def elementary(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit in gates that Aer and every OpenQASM reader know."""
    gates = ["u", "h", "x", "rx", "ry", "cx", "cz", "measure", "reset", "if_else"]
    return transpile(circuit, basis_gates=gates, optimization_level=0, seed_transpiler=0)
