"""From what a user wrote to a Spec. All defaults are decided here, once."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from qvps_qiskit.base.errors import with_names
from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.defaults import (
    initial_with_defaults,
    lambda_warnings,
    model_with_defaults,
    with_implied_keys,
)
from qvps_qiskit.cards.files import CardFiles
from qvps_qiskit.cards.header import with_header_lifetimes, with_header_masses
from qvps_qiskit.cards.initial import qasm_of, scale_warnings
from qvps_qiskit.cards.particles import dark_particles, keys_of_particles, with_ids
from qvps_qiskit.cards.physics import flavors_of
from qvps_qiskit.cards.pythia_file import completed
from qvps_qiskit.cards.section import within_variation
from qvps_qiskit.cards.spec import Spec, jsonable, keys_of_model, model_of_keys
from qvps_qiskit.cards.variations import varied_model
from qvps_qiskit.decays.checks import require_possible_decays
from qvps_qiskit.formats.slha.quantum_numbers import declared_charges
from qvps_qiskit.formats.slha.spectrum import Spectrum, spectrum_in
from qvps_qiskit.pythia.job_pythia import QUARK_IDS
from qvps_qiskit.sources.pythia_job import PythiaJob, require_flavors


class Resolved(NamedTuple):
    """What a card has become.

    Attributes:
        spec: Its Spec.
        files: Its files.
        notes: What the user should know of the way in which it was written.
        names: What messages are to call the keys that came from a Pythia card.
    """

    spec: Spec
    files: CardFiles
    notes: list[str]
    names: Mapping[str, str]


def resolve(card: Card) -> Resolved:
    """Fill in a card's keys: from its Pythia card, then from its LHE header, then by default."""
    if not card.initial.pythia:
        return _resolved(card)
    sections = completed(card.model, card.initial, card.particles)
    job = sections.job
    with with_names(sections.names):
        spec, files, notes, _ = _resolved(card.replace(**sections.by_name()))
    require_flavors(QUARK_IDS[: job.made_flavors], spec["particles"]["fermion_ids"], job.card.name)
    files = replace(files, pythia=PythiaJob(job.card, job.lhe))
    return Resolved(spec, files, notes + sections.notes, sections.names)


def _resolved(card: Card) -> Resolved:
    given = card.model
    flavors = flavors_of(given)
    particles = with_ids(card.particles, given, flavors)
    spectrum = Spectrum()
    if card.initial.lhe:
        spectrum = spectrum_in(card.initial.lhe)
        given = with_header_masses(given, particles, spectrum)
        particles = with_header_lifetimes(particles, given, spectrum)
    model_keys = keys_of_model(model_with_defaults(with_implied_keys(given)))
    model = model_of_keys(model_keys, given.g)
    particle_keys = keys_of_particles(particles, model)
    dark = dark_particles(model, particle_keys)
    require_possible_decays(dark, partial(declared_charges, spectrum=spectrum))
    initial = initial_with_defaults(card.initial)

    variations = {}
    for name, changes in card.variations.items():
        with within_variation(name):
            variations[name] = varied_model(model, changes, initial, flavors)

    spec = Spec(
        model=model_keys,
        initial=jsonable(dict(initial)),
        particles=particle_keys,
        variations={name: keys_of_model(other) for name, other in variations.items()},
    )
    models = enumerate([model, *variations.values()])
    files = CardFiles(
        qasm=qasm_of(card.initial),
        functions={number: one.g for number, one in models if callable(one.g)},
        lhe=card.initial.lhe,
    )
    notes = [*scale_warnings(card.initial), *lambda_warnings(given, model)]
    return Resolved(spec, files, notes, {})
