"""Read exports with HepMC3's own reader."""

import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pyhepmc

import qvps_qiskit as qv

shower = partial(qv.run, backend="classical", seed=1)


def read(path):
    with pyhepmc.open(path) as file:
        return list(file)


def heads(path):
    """The lines with weight names, weights and attributes, and each event's number."""
    return re.findall(r"(?m)^(?:W .*|A 0 .*|E \d+)", Path(path).read_text())


def plain_heads(run):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The dark particles .* have decays")
        run.export("plain.hepmc", overwrite=True)
    return heads("plain.hepmc")


def total(particles):
    return np.sum([list(particle.momentum) for particle in particles], axis=0)


def final(event):
    return [particle for particle in event.particles if particle.status == 1]
