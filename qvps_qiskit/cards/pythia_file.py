"""A card that names a Pythia card: the keys that it takes from there, and its job."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from qvps_qiskit.base.errors import QvpsError, with_names
from qvps_qiskit.base.messages import joined
from qvps_qiskit.base.settings import known_keys
from qvps_qiskit.cards.initial_section import Initial
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.particles_section import Particles
from qvps_qiskit.cards.pythia_keys import PYTHIA_NAMES, translated
from qvps_qiskit.cards.section import Section
from qvps_qiskit.cards.spec import jsonable
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.job_reading import JobReading, read_job
from qvps_qiskit.pythia.settings import POWHEG_NOTE


class Sections(NamedTuple):
    """A card's sections with the keys that its Pythia card gives.

    Attributes:
        model: The section [model].
        initial: The section [initial].
        particles: The section [particles].
        job: What the Pythia card says.
        names: For each key that has the Pythia card's value, what messages are to call it.
        notes: What the user should know of that card.
    """

    model: Model
    initial: Initial
    particles: Particles
    job: JobReading
    names: Mapping[str, str]
    notes: list[str]

    def by_name(self) -> dict[str, Section]:
        """Return the sections as the arguments of a `Card`."""
        return {"model": self.model, "initial": self.initial, "particles": self.particles}


def _given(kind: type[Section], section: Section | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(section, Section):
        return {key: getattr(section, key) for key in section.model_fields_set}
    if not isinstance(section, Mapping):
        raise QvpsError(f"{kind.prefix.rstrip('.')}: must be a section of keys.")
    return {key: value for key, value in known_keys(kind, section).items() if value is not None}


def completed(
    model: Model | Mapping[str, Any],
    initial: Initial,
    particles: Particles | Mapping[str, Any],
    *,
    is_final: bool = True,
) -> Sections:
    """Return the sections with every key that they leave out taken from ``initial.pythia``.

    Unless the card ``is_final``, the photon's decays are left out if another mass could open more.
    """
    assert initial.pythia is not None
    job = read_job(PythiaCard.load(initial.pythia), initial.lhe)
    own = _given(Model, model)
    own_particles = _given(Particles, particles)
    found = translated(job, own)
    names = _names(found.model, own, "model") | _names(found.particles, own_particles, "particles")
    if not is_final and len(found.particles["boson_decays"] or ()) < len(
        job.photon_decays.channels
    ):
        found.particles["boson_decays"] = None
    try:
        with with_names(names):
            # These keys need not be a whole model before the card's own have joined them.
            joint_model = Model.model_construct(**found.model).replace(**own)
            joint_particles = Particles().replace(**found.particles).replace(**own_particles)
    except QvpsError as error:
        origin = "The keys left out come from" if own or own_particles else "That is in"
        raise QvpsError(f"{error} {origin} {initial.pythia}.") from None
    initial = initial.replace(lhe=job.lhe)
    return Sections(joint_model, initial, joint_particles, job, names, found.notes + _notes_on(job))


def _names(theirs: Mapping[str, Any], own: Mapping[str, Any], section: str) -> dict[str, str]:
    """Return Pythia's name for each key of a section that the card has not changed."""
    same = [key for key in theirs if key not in own or _are_equal(own[key], theirs[key])]
    keys = [f"{section}.{key}" for key in same]
    return {key: PYTHIA_NAMES[key] for key in keys if key in PYTHIA_NAMES}


def _are_equal(one: Any, other: Any) -> bool:
    return repr(jsonable(one)) == repr(jsonable(other))


def _notes_on(job: JobReading) -> list[str]:
    notes = [POWHEG_NOTE] if job.has_powheg_veto else []
    if job.idle:
        notes.append(joined("\n  ", [f"These lines of {job.card.name} have no effect:", *job.idle]))
    return notes
