"""From a card's [initial] to groups of fermions in their flavour states."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, real_if_exact
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import read_text
from qvps_qiskit.cards.initial_section import Initial
from qvps_qiskit.cards.lagrangian import fermion_masses, mediator_state
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.values import parton_names
from qvps_qiskit.events.built_in import built_in_partons
from qvps_qiskit.events.starting_scales import starting_q2
from qvps_qiskit.model.partons import InitialState
from qvps_qiskit.model.states import Group, qubits_per_fermion, split_product

DEFAULT_Q2 = 100.0


def built_in_q2(section: Initial, model: Model) -> FloatArray:
    """Return the starting scale of each built-in parton. ``section`` has all its defaults.

    A fermion without a flavour in its name counts with the heaviest mass, or else its scale would
    measure its flavour.
    """
    assert section.energy is not None
    names = parton_names(section.partons)
    sign = np.array([name.sign for name in names])
    of_flavors = fermion_masses(model)
    masses = np.where(sign, of_flavors.max(), model.boson_mass)
    if section.energy <= masses.max():
        raise QvpsError(f"initial.energy: must be above the partons' mass of {masses.max():g} GeV.")
    for position, name in enumerate(names):
        if model.massive and 0 < name.flavor <= len(of_flavors):
            masses[position] = of_flavors[name.flavor - 1]
    partons = built_in_partons(sign, section.energy, masses, massive=model.massive)
    return starting_q2(section.q2, partons)


def scale_warnings(section: Initial) -> list[str]:
    """Return a warning if a card gives an energy that the default starting scale does not suit."""
    energy = section.energy
    if section.q2 is not None or energy is None or energy**2 / 2 <= DEFAULT_Q2 <= 4 * energy**2:
        return []
    effect = "too few" if energy**2 > DEFAULT_Q2 else "too many"
    return [
        f"initial.energy is {energy:g} GeV, but the shower starts at the default initial.q2 of "
        f"{DEFAULT_Q2:g} GeV², so the events have {effect} splittings for their energy. Write "
        f'q2 = "coherent" under [initial], or q2 = {DEFAULT_Q2:g} to keep this scale.'
    ]


def initial_state(
    section: Initial, model: Model, qasm: str | None, flavors: int, y: FloatArray | float = 0.0
) -> InitialState:
    """Return the card's partons at the heights y. ``qasm`` is its circuit, in canonical form."""
    groups: list[tuple[Group, tuple[int, ...]]] = []
    bosons = []
    plain = []
    anti = []
    for position, (sign, flavor) in enumerate(parton_names(section.partons)):
        if not sign:
            bosons.append(position)
        elif not flavor:
            plain.append(position)
            anti.append(sign < 0)
        elif flavor <= flavors:
            groups.append((Group.definite(flavors, flavor - 1, sign < 0), (position,)))
        else:
            assert section.partons is not None
            raise QvpsError(
                f"initial.partons: unknown parton {section.partons[position]}; the model has "
                f"{flavors} flavours."
            )
    state = section.state
    if section.mediator_charges is not None:
        pair = mediator_state(model, section.mediator_charges)
        state = (pair.T if anti[0] else pair).ravel().tolist()
    for group, members in _entangled(state, qasm, flavors, anti) if plain else ():
        groups.append((group, tuple(plain[member] for member in members)))
    groups.sort(key=lambda item: item[1])
    heights = np.zeros(len(section.partons or ())) + y
    return InitialState(tuple(groups), tuple(bosons), heights)


def qasm_of(section: Initial) -> str | None:
    """Return the card's circuit as canonical OpenQASM, if it has one."""
    circuit = section.circuit
    if circuit is None:
        return None
    from qvps_qiskit.circuits.initial import canonical_qasm
    from qvps_qiskit.circuits.qasm import parse_qasm

    if isinstance(circuit, Path):
        circuit = parse_qasm(read_text(circuit), str(circuit))
    return canonical_qasm(circuit)


def _entangled(
    state: Sequence[complex], qasm: str | None, flavors: int, anti: list[bool]
) -> list[tuple[Group, list[int]]]:
    if qasm is not None:
        from qvps_qiskit.circuits.initial import split_circuit

        return split_circuit(qasm, flavors, anti)
    levels = 2 ** qubits_per_fermion(flavors)
    if levels > flavors and len(state) == levels ** len(anti):
        # Amplitudes for whole qubits will do, if the levels beyond the flavours are empty.
        padded = np.reshape(state, (levels,) * len(anti))
        used = padded[(slice(flavors),) * len(anti)]
        if np.abs(used).sum() >= (1 - 1e-9) * np.abs(padded).sum():
            state = used.ravel().tolist()
    if len(state) != flavors ** len(anti):
        raise QvpsError(
            f"initial.state: has {len(state)} amplitudes, but {len(anti)} fermions of {flavors} "
            f"flavours need {flavors}^{len(anti)}."
        )
    # Dividing by the largest real or imaginary part first keeps the norm from overflowing.
    parts = np.array(state, dtype=complex).view(float)
    amplitudes = real_if_exact((parts / np.abs(parts).max()).view(complex))
    return split_product(amplitudes / np.linalg.norm(amplitudes), flavors, anti)
