"""From a Spec and its files to a `Setup`, for a new run and for a run folder alike."""

from dataclasses import replace
from pathlib import Path

from qvps_qiskit.cards.files import CardFiles
from qvps_qiskit.cards.gluons import confinement_of
from qvps_qiskit.cards.initial import built_in_q2, initial_state
from qvps_qiskit.cards.initial_section import Initial
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.particles import dark_particles
from qvps_qiskit.cards.physics import LOWEST_TOP, floor_of, top_of
from qvps_qiskit.cards.section import within_variation
from qvps_qiskit.cards.setup import Setup
from qvps_qiskit.cards.spec import Spec, model_of_keys, models_of
from qvps_qiskit.cards.values import parton_names
from qvps_qiskit.cards.variations import ResolvedModel
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.exports.source import built_in_header
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.model.physics import height_of
from qvps_qiskit.pythia.trial import Trial
from qvps_qiskit.sources.built_in import BuiltInSource
from qvps_qiskit.sources.lhe import LheFileInput, LheSource, Reading
from qvps_qiskit.sources.matrix_element import matrix_element_of
from qvps_qiskit.sources.protocol import HardSource, Request
from qvps_qiskit.sources.pythia_job import PythiaSource


def build(spec: Spec, files: CardFiles, request: Request) -> Setup:
    """Return a Spec's physics, its particles, and the hard events that a run requests."""
    model, *others = (
        model_of_keys(keys, files.functions.get(number))
        for number, keys in enumerate(models_of(spec))
    )
    initial = Initial(**spec["initial"])
    particles = dark_particles(model, spec["particles"])
    source = _source(model, initial, particles, files, request)
    top = top_of(source.q2, model.lambda_d)
    nominal = ResolvedModel.of(model, top)
    variations = {}
    for name, other in zip(spec["variations"], others, strict=True):
        with within_variation(name):
            variations[name] = ResolvedModel.of(other, top, nominal.physics.bosons)
    return Setup(spec, initial, nominal, variations, particles, source, files.qasm)


def _source(
    model: Model, initial: Initial, particles: DarkParticles, files: CardFiles, request: Request
) -> HardSource:
    """Choose the kind of source. Nothing else asks for it."""
    if files.pythia:
        is_new = files.survey is None
        trial = Trial(particles, confinement_of(model, particles)) if is_new else None
        job = files.pythia.settled(request, particles, trial)
        path = files.lhe or Path(job.card.name)
        reading = _reading(path, model, initial, particles, files.qasm)
        source = PythiaSource.of(job, reading, request, files.survey)
        asked = Request(job.card.events, job.card.seed)
        return replace(source, seed=job.seed, asked=asked, settings=job.card.physics)
    if files.lhe:
        reading = _reading(files.lhe, model, initial, particles, files.qasm)
        return LheSource.of(LheFileInput(files.lhe), reading, request, files.survey)
    return _built_in(model, initial, particles, files.qasm)


def _reading(
    path: Path, model: Model, initial: Initial, particles: DarkParticles, qasm: str | None
) -> Reading:
    state = initial_state(initial, model, qasm, particles.flavors) if initial.partons else None
    floor = floor_of(ResolvedModel.of(model, LOWEST_TOP).physics)
    return Reading(path, particles, initial.q2, state, initial.matrix_element, floor)


def _built_in(
    model: Model, initial: Initial, particles: DarkParticles, qasm: str | None
) -> BuiltInSource:
    assert initial.energy is not None
    q2 = built_in_q2(initial, model)
    state = initial_state(initial, model, qasm, particles.flavors, height_of(q2, model.lambda_d))
    return BuiltInSource(
        particles=particles,
        partons=len(state),
        state=state,
        fixed=state,
        header=built_in_header(len(state), initial.energy),
        flavors=[name.flavor for name in parton_names(initial.partons)],
        energy=initial.energy,
        q2=float(q2.max()),
        correction=matrix_element_of(initial.matrix_element, initial.q2, Spectrum()),
    )
