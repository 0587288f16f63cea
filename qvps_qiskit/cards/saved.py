"""A card as run.json keeps it. With its defaults, so equal cards are alike in every release."""

import io
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qvps_qiskit.cards.initial_section import Initial
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.particles_section import Particles
from qvps_qiskit.cards.physics import ModelRules, coupling_of
from qvps_qiskit.cards.variations import ResolvedModel
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.formats.lhe.header import LheHeader
from qvps_qiskit.formats.lhe.spool import SavedEvents
from qvps_qiskit.formats.lhe.survey import LheSurvey
from qvps_qiskit.model.coupling import Tabulated

COUPLING_FILE = "coupling.npz"
ENVELOPE_FILE = "lhe-frame.txt"
EVENTS_FILE = "lhe-events.npz"

#: The keys of one object in run.json.
JsonKeys = dict[str, Any]


def jsonable(value: Any) -> Any:
    """Return a key's value as JSON can hold it."""
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [jsonable(item) for item in value]
    if isinstance(value, complex):
        return repr(value).strip("()") if value.imag else value.real
    return str(value) if isinstance(value, Path) else value


def describe_model(model: ResolvedModel) -> JsonKeys:
    """Return ``[model]``. In the place of a function g it names the file with the table."""
    keys = dict(model.keys)
    # Keys that earlier releases did not have are left out at their defaults.
    for key in ("loops", "cmw"):
        if keys[key] == Model.model_fields[key].default:
            del keys[key]
    if model.keys.mass_matrix is not None:
        del keys["fermion_mass"]
    if isinstance(model.physics.coupling, Tabulated):
        keys["g"] = COUPLING_FILE
    return dict(jsonable(keys))


def describe_initial(section: Initial) -> JsonKeys:
    """Return ``[initial]``."""
    keys = dict(section)
    if section.matrix_element == "auto":
        del keys["matrix_element"]
    return dict(jsonable(keys))


def describe_particles(section: Particles, particles: DarkParticles) -> JsonKeys:
    """Return ``[particles]``, with the gluon's id only if there is a gluon.

    A kinetic mixing is kept together with the decays that it gave.
    """
    keys = dict(section)
    if not particles.colored:
        del keys["gluon_id"]
    if section.epsilon:
        keys |= {"boson_decays": particles.decays, "boson_ctau": particles.ctau}
    return dict(jsonable(keys))


def read_particles(keys: JsonKeys) -> Particles:
    """Return the section of `describe_particles`, without what follows from a mixing."""
    derived = ("boson_decays", "boson_ctau") if "epsilon" in keys else ()
    return Particles(**{key: value for key, value in keys.items() if key not in derived})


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


class SavedModel(NamedTuple):
    """The ``keys`` of a saved model, and the ``table`` of its g if that was a function."""

    keys: Model
    table: Tabulated | None

    def resolved(self, top: float, rules: ModelRules) -> ResolvedModel:
        """Return the model with its tables up to the height ``top``."""
        coupling = coupling_of(self.keys, top) if self.table is None else self.table
        return ResolvedModel.of(self.keys, coupling, top, rules)


def read_model(keys: JsonKeys, folder: Path, number: int) -> SavedModel:
    """Return the model of `describe_model`. ``number`` is 0, or counts the variations from 1."""
    if keys.get("g") != COUPLING_FILE:
        return SavedModel(Model(**keys), None)
    with np.load(folder / COUPLING_FILE) as arrays:
        log_scales = arrays[_array_name("log_scales", number)]
        matrices = arrays[_array_name("matrices", number)]
    return SavedModel(Model(**keys | {"g": None}), Tabulated(log_scales, matrices))


def read_initial(keys: JsonKeys, folder: Path) -> Initial:
    """Return the section of `describe_initial`. The path of its LHE file starts at ``folder``."""
    return Initial(**keys | {"lhe": folder / keys["lhe"]}) if "lhe" in keys else Initial(**keys)


def read_survey(keys: JsonKeys, version: int, folder: Path) -> LheSurvey:
    """Take what run.json has under ``lhe``, for a run that began in this format ``version``."""
    return LheSurvey(
        **{**keys, "header": LheHeader(**keys["header"])},
        envelope=(folder / ENVELOPE_FILE).read_bytes() if version > 1 else None,
        spool=SavedEvents(folder / EVENTS_FILE) if (folder / EVENTS_FILE).exists() else None,
    )
