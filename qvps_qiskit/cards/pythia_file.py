"""A card that names a Pythia card: the keys that it takes from there, and its job."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import joined
from qvps_qiskit.base.settings import known_keys
from qvps_qiskit.cards.initial_section import Initial
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.particles_section import Particles
from qvps_qiskit.cards.pythia_keys import translated
from qvps_qiskit.cards.section import Section
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.pythia.card import PythiaCard
from qvps_qiskit.pythia.job_lines import JobLine, Role, is_setting, kept_text, used_up
from qvps_qiskit.pythia.job_reading import PHOTON_ID, QUARK_IDS, JobReading, read_job
from qvps_qiskit.pythia.lines import ParticleLine
from qvps_qiskit.sources.pythia_job import PythiaJob


class Sections(NamedTuple):
    """A card's sections with the keys that its Pythia card gives, and that card's ``job``."""

    model: Model
    initial: Initial
    particles: Particles
    job: JobReading

    def by_name(self) -> dict[str, Section]:
        """Return the sections as the arguments of a `Card`."""
        return {"model": self.model, "initial": self.initial, "particles": self.particles}


def _given(kind: type[Section], section: Section | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(section, Section):
        return {key: getattr(section, key) for key in section.model_fields_set}
    if not isinstance(section, Mapping):
        raise QvpsError(f"{kind.prefix.rstrip('.')}: must be a section of keys.")
    return dict(known_keys(kind, section))


def completed(
    model: Model | Mapping[str, Any], initial: Initial, particles: Particles | Mapping[str, Any]
) -> Sections:
    """Return the sections with every key that they leave out taken from ``initial.pythia``."""
    assert initial.pythia is not None
    job = read_job(PythiaCard.load(initial.pythia), initial.lhe)
    own = _given(Model, model)
    own_particles = _given(Particles, particles)
    try:
        found = translated(job, own)
        their_particles = Particles(**found.particles)
    except QvpsError as error:
        raise QvpsError(f"The Hidden Valley of {initial.pythia} gives no model: {error}") from None
    # These keys need not be a whole model before the card's own have joined them.
    their_model = Model.model_construct(**found.model)
    try:
        joint_model = their_model.replace(**own)
    except QvpsError as error:
        raise QvpsError(f"{error} The keys left out come from {initial.pythia}.") from None
    return Sections(
        joint_model,
        initial.replace(lhe=job.lhe),
        their_particles.replace(**own_particles),
        job,
    )


def job_of(sections: Sections) -> PythiaJob:
    """Return a card's Pythia job, without the lines that the card has taken over."""
    job = sections.job
    lines = [used_up(kept) if _is_in_card(kept, sections) else kept for kept in job.lines]
    card = PythiaCard(str(sections.initial.pythia), kept_text(lines))
    return PythiaJob(card, sections.initial.lhe, job.seed, job.events)


def _is_in_card(kept: JobLine, sections: Sections) -> bool:
    """Tell whether our card has taken over from a line, which the export then must not read."""
    line = kept.line
    if not isinstance(line, ParticleLine):
        return is_setting(kept, "hiddenvalley:fragment") and not (
            sections.model.colors and line.value
        )
    if line.name == "m0":
        return line.pdg_id in (PHOTON_ID, *QUARK_IDS)
    if line.pdg_id != PHOTON_ID:
        return False
    job = sections.job
    particles = sections.particles
    if line.name == "tau0":
        return bool(particles.epsilon) or particles.boson_ctau != job.photon_ctau
    other_decays = particles.epsilon or (particles.boson_decays or ()) != job.photon_decays
    return bool(other_decays) and (line.sets_channels or line.name == "maydecay")


def job_warnings(sections: Sections, particles: DarkParticles) -> list[str]:
    """Return one warning with all that has no counterpart. Refuse flavours that we would miss."""
    job = sections.job
    path = sections.initial.pythia
    missed = [i for i in QUARK_IDS[: job.made_flavors] if i not in particles.fermion_ids]
    if missed:
        raise QvpsError(
            f"The decays of {path} can make the dark fermions {missed}, but the card's model has "
            f"only {list(particles.fermion_ids)}. Add flavours, or switch those decays off."
        )
    gaps = [f"{kept.line.place}: {kept.reason}" for kept in job.lines if kept.role is Role.UNUSED]
    gaps += translated(job, _given(Model, sections.model)).gaps
    if not gaps:
        return []
    return [joined("\n  ", [f"Not all of {path} has a counterpart in the run:", *gaps])]


def is_pythia_card(path: Path) -> bool:
    """Tell by its name whether a file is a Pythia card."""
    return path.suffix.lower() in (".cmnd", ".cmd")
