"""Whole Pythia jobs, run by us and by Pythia alone, as events that can be compared."""

import math
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

import qvps_qiskit as qv
from support.common import DATA
from support.hepmc import read

JOBS = DATA / "pythia" / "jobs"
PHOTON = 4900022
GLUON = 4900021
MESONS = (4900111, 4900113, 4900211, 4900213)


def job(text, name="job.cmnd"):
    """Write a card beside copies of the small jobs, which it may include."""
    shutil.copytree(JOBS, ".", dirs_exist_ok=True)
    Path(name).write_text(text)
    return name


def shower(card, **options):
    return qv.run(card, **{"backend": "classical", "workers": 1} | options)


class Particles(NamedTuple):
    """One event. ``time`` is that at which each particle is made, in mm."""

    pdg_id: np.ndarray
    status: np.ndarray
    mass: np.ndarray
    pt: np.ndarray
    time: np.ndarray


class Sample(NamedTuple):
    """Events, with their cross-section and its error in pb."""

    events: list[Particles]
    weights: np.ndarray
    cross_section: float
    error: float

    def mean(self, observable):
        """Return the weighted mean of a function of an event, and its standard error."""
        values = np.array([observable(event) for event in self.events], dtype=float)
        shares = self.weights / self.weights.sum()
        mean = shares @ values
        return mean, math.sqrt(np.sum((shares * (values - mean)) ** 2))


def number_of(*ids, final=False):
    """Return the observable that counts particles and their antiparticles."""

    def count(event):
        return np.sum(np.isin(np.abs(event.pdg_id), ids) & ((event.status == 1) | (not final)))

    return count


def by_us(run, card=True):
    """Export a run through Pythia, and read the file."""
    run.export("ours.hepmc", pythia=card, overwrite=True, workers=1)
    events = read("ours.hepmc")
    section = events[-1].cross_section
    weights = np.array([event.weight() for event in events])
    return Sample(list(map(_from_hepmc, events)), weights, section.xsec(), section.xsec_err())


def _from_hepmc(event):
    found = event.numpy.particles
    times = [particle.production_vertex.position.t for particle in event.particles]
    pt = np.hypot(found.px, found.py)
    return Particles(found.pid, found.status, found.generated_mass, pt, np.array(times))


def started_pythia(card, *lines):
    """Return Pythia alone, which has read a card and some more lines."""
    import pythia8mc

    pythia = pythia8mc.Pythia("", False)
    assert pythia.readString("Print:quiet = on")
    assert pythia.readFile(str(card))
    for line in lines:
        assert pythia.readString(line)
    assert pythia.init()
    return pythia


def by_pythia(card, events, *lines):
    """Have Pythia alone make up to so many events."""
    pythia = started_pythia(card, *lines)
    made = []
    weights = []
    for _ in range(events):
        if pythia.next():
            rows = [(p.id(), p.statusHepMC(), p.m(), p.pT(), p.tProd()) for p in pythia.event]
            made.append(Particles(*np.array(rows[1:]).T))
            weights.append(pythia.infoPython().weight())
    info = pythia.infoPython()
    return Sample(made, np.array(weights), info.sigmaGen() * 1e9, info.sigmaErr() * 1e9)


def agree(ours, theirs, observable, share=0.0):
    """Whether two means differ by less than four errors, beyond a ``share`` of their size.

    That share allows for the difference between the two showers, where it counts.
    """
    one, our_error = ours.mean(observable)
    other, their_error = theirs.mean(observable)
    allowed = 4 * math.hypot(our_error, their_error) + share * max(one, other)
    return abs(one - other) <= allowed + 1e-9
