"""Runs and Pythia cards for the tests of what a card does."""

import math
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import qvps_qiskit as qv
from support.common import DATA
from support.hepmc import read, shower

INPUTS = DATA / "pythia"
PHOTON = 4900022
#: The rest of the collision is off only to save time.
QUICK = "PartonLevel:ISR = off\nPartonLevel:MPI = off\n"
MESON_MASSES = "".join(f"{meson}:m0 = 16\n" for meson in (4900111, 4900211, 4900113, 4900213))


@cache
def input_run(name):
    """The six events of one of the small inputs."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return shower(INPUTS / f"{name}.toml")


def pair_run(name, events=200, **sections):
    """The model of one of the small inputs, with a built-in pair, which Pythia finishes quickly."""
    card = qv.Card.load(INPUTS / f"{name}.toml")
    initial = qv.Initial(partons=["chi1", "chi1bar"], energy=500, q2="coherent")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return shower(card.replace(initial=initial).replace(**sections), events=events)


def input_card(name):
    return (INPUTS / f"{name}.cmnd").read_text()


def exported(run, card=True, **options):
    """The events that Pythia makes with the file of a card, and the text of all warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        written = run.export("out.hepmc", pythia=card, overwrite=True, **options)
    events = read("out.hepmc")
    assert len(events) == written
    return events, "\n".join(str(warning.message) for warning in caught)


def with_card(run, text, **options):
    """The same with the text of a card."""
    Path("my.cmnd").write_text(text)
    return exported(run, "my.cmnd", **options)


class Fate(NamedTuple):
    """What became of a particle. One that stays has no products, and NaN for its lengths."""

    products: tuple
    mass: float
    momentum: float
    distance: float
    proper_length: float


def fate_of(particle):
    products = tuple(sorted(child.pid for child in particle.children))
    mass = particle.generated_mass
    momentum = particle.momentum.p3mod()
    if not products:
        return Fate(products, mass, momentum, math.nan, math.nan)
    end = particle.end_vertex.position
    flown = end.t - particle.production_vertex.position.t
    return Fate(products, mass, momentum, end.p3mod(), flown * mass / particle.momentum.e)


def fates(events, pdg_id):
    """The fate of the last copy of each particle of a kind."""
    particles = [p for event in events for p in event.particles if p.abs_pid == pdg_id]
    return [fate_of(p) for p in particles if all(child.pid != p.pid for child in p.children)]


def products(found):
    """The kinds of decay among some fates."""
    return {fate.products for fate in found}
