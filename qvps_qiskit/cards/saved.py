"""A card as run.json keeps it. With its defaults, so equal cards are alike in every release."""

import io
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.initial import DEFAULT_Q2
from qvps_qiskit.cards.model_section import Model, color_cut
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
    keys = dict(model) | {"kt_min": color_cut(model)}
    if tabulated:
        keys["g"] = COUPLING_FILE
    elif model.g is None:
        keys |= one_loop_keys(model)
    elif model.power is None:
        keys["power"] = 0.5
    return dict(_jsonable(keys))


def _array_name(field: str, number: int) -> str:
    return f"{field}{number}" if number else field


def coupling_file(tables: Mapping[int, Tabulated]) -> bytes:
    """Return the content of `COUPLING_FILE`. The model's table is 0, and variations count on."""
    arrays: dict[str, Any] = {
        _array_name(field, number): array
        for number, table in tables.items()
        for field, array in asdict(table).items()
    }
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def restore_model(keys: dict[str, Any], top: float, folder: Path, number: int) -> ResolvedModel:
    """Return the model of `describe_model`. ``number`` is 0, or counts the variations from 1."""
    coupling: Coupling
    if keys.get("g") == COUPLING_FILE:
        model = Model(**keys | {"g": None})
        with np.load(folder / COUPLING_FILE) as arrays:
            coupling = Tabulated(
                arrays[_array_name("log_scales", number)], arrays[_array_name("matrices", number)]
            )
    else:
        model = Model(**keys)
        coupling = coupling_of(model, top)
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
    gluon_id = card.particles.gluon_id if particles.colored else None
    ids = {"fermion_ids": particles.fermion_ids, "gluon_id": gluon_id}
    sections = {"initial": initial, "particles": dict(card.particles) | ids}
    return {"model": describe_model(card.model, callable(card.model.g)), **_jsonable(sections)}
