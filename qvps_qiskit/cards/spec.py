"""A `Spec`: a card as plain data with every default written out. It is the card of run.json.

Two runs are the same if their Specs are, with the contents of the files that those name.
"""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypedDict

from qvps_qiskit.cards.model_section import Model

#: What stands for a function g, and is the name of its table in a run folder.
COUPLING_FILE = "coupling.npz"

#: The keys of one section.
JsonKeys = dict[str, Any]


class Spec(TypedDict):
    """The sections of a card.

    Each variation is a whole model. With ``epsilon``, the particles also have the decays that it
    gave, so that a run keeps them whatever a later release would compute.
    """

    model: JsonKeys
    initial: JsonKeys
    particles: JsonKeys
    variations: dict[str, JsonKeys]


def jsonable(value: Any) -> Any:
    """Return a key's value as JSON can hold it."""
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [jsonable(item) for item in value]
    if isinstance(value, complex):
        return repr(value).strip("()") if value.imag else value.real
    return str(value) if isinstance(value, Path) else value


def keys_of_model(model: Model) -> JsonKeys:
    """Return a model that has its defaults as a Spec has it."""
    keys = dict(model)
    if model.mass_matrix is not None:
        del keys["fermion_mass"]
    if model.yukawa is None:
        del keys["scalar_mass"]
    if callable(model.g):
        keys["g"] = COUPLING_FILE
    return dict(jsonable(keys))


def model_of_keys(keys: JsonKeys, function: Callable[..., Any] | None) -> Model:
    """Return the model of `keys_of_model`, given any ``function`` that it had for g."""
    return Model(**keys | {"g": function}) if has_function(keys) else Model(**keys)


def has_function(keys: JsonKeys) -> bool:
    """Tell whether a model's g is a function."""
    return bool(keys.get("g") == COUPLING_FILE)


def models_of(spec: Spec) -> list[JsonKeys]:
    """Return a Spec's own model, and then its variations."""
    return [spec["model"], *spec["variations"].values()]


def relocated(spec: Spec, start: Path, destination: Path) -> Spec:
    """Return a Spec whose paths began at ``start`` as it must read in the folder ``destination``.

    A relative path still holds when the project is moved or mounted elsewhere.
    """
    initial = spec["initial"]
    if "lhe" not in initial:
        return spec
    path = os.path.relpath((start / initial["lhe"]).resolve(), destination.resolve())
    return spec | {"initial": initial | {"lhe": path}}
