"""From a card's [initial] to groups of fermions in their flavour states."""

from collections.abc import Sequence

import numpy as np

from qvps_qiskit.base.arrays import real_if_exact
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.card import PARTON, Initial
from qvps_qiskit.model.partons import InitialState
from qvps_qiskit.model.states import Group, qubits_per_fermion, split_product


def initial_state(section: Initial, qasm: str | None, flavors: int, y: float) -> InitialState:
    """Return the card's partons at the height y. ``qasm`` is its circuit, in canonical form."""
    groups: list[tuple[Group, tuple[int, ...]]] = []
    bosons, plain, anti = [], [], []
    for position, name in enumerate(section.partons or ()):
        parts = PARTON.fullmatch(name)
        if parts is None:
            bosons.append(position)
        elif parts["flavor"] is None:
            plain.append(position)
            anti.append(bool(parts["bar"]))
        elif (flavor := int(parts["flavor"])) <= flavors:
            groups.append((Group.definite(flavors, flavor - 1, bool(parts["bar"])), (position,)))
        else:
            raise QvpsError(
                f"initial.partons: unknown parton {name}; the model has {flavors} flavours."
            )
    for group, members in _entangled(section.state, qasm, flavors, anti) if plain else ():
        groups.append((group, tuple(plain[member] for member in members)))
    return InitialState(tuple(sorted(groups, key=lambda item: item[1])), tuple(bosons), y)


def _entangled(
    state: Sequence[complex], qasm: str | None, flavors: int, anti: list[bool]
) -> list[tuple[Group, list[int]]]:
    if qasm is not None:
        from qvps_qiskit.circuits.initial import split_circuit

        return split_circuit(qasm, flavors, anti)
    if (levels := 2 ** qubits_per_fermion(flavors)) > flavors and len(state) == levels ** len(anti):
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
    parts = np.array(state, dtype=complex).view(float)
    amplitudes = real_if_exact((parts / np.abs(parts).max()).view(complex))
    return split_product(amplitudes / np.linalg.norm(amplitudes), flavors, anti)
