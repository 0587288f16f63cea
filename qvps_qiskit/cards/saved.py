"""A card as run.json keeps it. With its defaults, so equal cards are alike in every release."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qvps_qiskit.cards.card import Card, Model
from qvps_qiskit.cards.initial import DEFAULT_Q2
from qvps_qiskit.cards.physics import coupling_of, one_loop_keys, physics_of
from qvps_qiskit.cards.variations import ResolvedModel
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.model.coupling import Coupling, Tabulated

CIRCUIT_FILE = "initial.qasm"
COUPLING_FILE = "coupling.npz"


def _jsonable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _jsonable(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [_jsonable(item) for item in value]
    if isinstance(value, complex):
        return repr(value).strip("()") if value.imag else value.real
    return value


def describe_model(model: Model, tabulated: bool) -> dict[str, Any]:
    """Return the keys of a model, whose g is ``tabulated`` if it is a function."""
    keys = dict(model)
    if tabulated:
        keys["g"] = COUPLING_FILE
    elif model.g is None:
        keys |= one_loop_keys(model)
    elif model.power is None:
        keys["power"] = 0.5
    return dict(_jsonable(keys))


def restore_model(keys: dict[str, Any], top: float, folder: Path, number: int) -> ResolvedModel:
    """Return the model of `describe_model`. ``number`` is 0, or counts the variations from 1."""
    coupling: Coupling
    if keys.get("g") == COUPLING_FILE:
        model = Model(**keys | {"g": None})
        with np.load(folder / COUPLING_FILE) as arrays:
            coupling = Tabulated(
                *(arrays[f"{k}{number or ''}"] for k in ("log_scales", "matrices"))
            )
    else:
        coupling = coupling_of(model := Model(**keys), top)
    return ResolvedModel(model, physics_of(model, coupling, top))


def describe(card: Card, particles: DarkParticles) -> dict[str, Any]:
    """Return the sections of a card, but for its variations."""
    initial = dict(card.initial)
    if initial["lhe"] is not None:
        initial["lhe"] = str(initial["lhe"].resolve())
        initial["q2"] = initial["q2"] or "coherent"
    else:
        initial["partons"] = initial["partons"] or ("chi1",)
        initial["q2"] = initial["q2"] or DEFAULT_Q2
        energy2 = DEFAULT_Q2 if isinstance(initial["q2"], str) else initial["q2"]
        initial["energy"] = initial["energy"] or energy2**0.5
    initial["circuit"] = None if initial["circuit"] is None else CIRCUIT_FILE
    ids = {"fermion_ids": particles.fermion_ids}
    sections = {"initial": initial, "particles": dict(card.particles) | ids}
    return {"model": describe_model(card.model, callable(card.model.g)), **_jsonable(sections)}
