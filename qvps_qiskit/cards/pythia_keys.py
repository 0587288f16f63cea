"""Pythia's Hidden Valley as the keys of a card. docs/pythia-cards.md has the table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.pythia.job_reading import JobReading

#: Pythia raises its cut to this multiple of Λ, at one loop and at more.
_CUT_MARGINS = (1.1, 1.4)
#: A model with colours needs a coupling, so this one stands for none.
_NO_COUPLING = 1e-9
_PYTHIA_ITERATIONS = 10
#: Our two loops are matched to Pythia's at this multiple of its cut, amid the emissions.
_MATCHING_OVER_CUT = 3


#: The default of ``lambda_d``, which must not lie above the gluons' cut.
_USUAL_LAMBDA = Model.model_fields["lambda_d"].default
#: What stands for each key in a Pythia card.
PYTHIA_NAMES = {
    "model.fermion_mass": "4900101:m0",
    "model.boson_mass": "4900022:m0",
    "model.g": "HiddenValley:alphaFSR",
    "model.alpha_c": "HiddenValley:alphaFSR",
    "model.alpha_scale": "HiddenValley:alphaFSRrefScale",
    "model.lambda_d": "HiddenValley:pTminFSR",
    "model.kt_min": "HiddenValley:pTminFSR",
    "model.lambda_c": "HiddenValley:Lambda",
    "model.colors": "HiddenValley:Ngauge",
    "model.flavors": "HiddenValley:nFlav",
    "model.light_flavors": "HiddenValley:nFlav",
    "model.loops": "HiddenValley:alphaOrder",
    "particles.boson_ctau": "4900022:tau0",
    "particles.boson_decays": "The channels of 4900022",
}


@dataclass
class Translation:
    """The keys of ``model`` and ``particles``, and ``notes`` on what is not quite Pythia's."""

    model: dict[str, Any] = field(default_factory=dict)
    particles: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def translated(job: JobReading, own: Mapping[str, Any]) -> Translation:
    """Return a job's keys, so that they fit the card's ``own`` keys of ``[model]``."""
    valley = job.valley
    flavors = max(int(valley["nFlav"]), job.made_flavors)
    masses = job.quark_masses[:flavors]
    found = Translation()
    found.model = {
        "massive": True,
        "fermion_mass": masses if len(set(masses)) > 1 else masses[0],
        "boson_mass": job.photon_mass,
        "pairs": False,
    }
    # The card's own mass decides what is open.
    boson_mass = Model(boson_mass=own.get("boson_mass", job.photon_mass)).boson_mass
    if valley["Ngauge"] == 1:
        _add_photon_coupling(found, job, flavors)
    else:
        _add_gluon_coupling(found, job, flavors, own)
    found.particles["boson_ctau"] = job.photon_ctau
    found.particles["boson_decays"] = job.photon_decays.open_at(boson_mass) or None
    if job.is_off_by_default and not _has_coupling(own):
        found.notes.append(
            f"Nothing is showered: {job.card.name} leaves {job.shower_off} at Pythia's default, "
            "which is off."
        )
    return found


def _has_coupling(keys: Mapping[str, Any]) -> bool:
    if any(keys.get(key) for key in ("lambda_c", "charges", "alpha0")):
        return True
    g = keys.get("g")
    return keys.get("alpha_c") not in (None, _NO_COUPLING) or callable(g) or bool(np.any(g))


def _add_photon_coupling(found: Translation, job: JobReading, flavors: int) -> None:
    valley = job.valley
    g = 0.0 if job.shower_off else math.sqrt(4 * math.pi * float(valley["alphaFSR"]))
    found.model |= {"g": (g * np.eye(flavors)).tolist(), "power": 0, "lambda_d": valley["pTminFSR"]}


def _add_gluon_coupling(
    found: Translation, job: JobReading, flavors: int, own: Mapping[str, Any]
) -> None:
    valley = job.valley
    colors = int(valley["Ngauge"])
    order = int(valley["alphaOrder"])
    cut = float(valley["pTminFSR"])
    found.model |= {"colors": colors, "flavors": flavors, "light_flavors": valley["nFlav"]}
    if order and not job.shower_off:
        running = _PythiaRunning(colors, int(valley["nFlav"]), order)
        pole = float(valley["Lambda"])
        if not valley["setLambda"]:
            pole = running.pole(float(valley["alphaFSR"]), float(valley["alphaFSRrefScale"]))
        cut = max(cut, _CUT_MARGINS[order > 1] * pole)
        found.model["loops"] = min(order, 2)
        if order == 1:
            found.model["lambda_c"] = pole
        elif "lambda_c" not in own:
            scale = float(own.get("alpha_scale") or f"{_MATCHING_OVER_CUT * cut:.12g}")
            found.model |= {"alpha_c": running.alpha(scale, pole), "alpha_scale": scale}
    elif "lambda_c" not in own:
        alpha = 0.0 if job.shower_off else float(valley["alphaFSR"])
        found.model |= {"loops": 0, "alpha_c": alpha or _NO_COUPLING}
    if order or "lambda_c" not in own:
        found.model["kt_min"] = float(f"{cut:.12g}")
    if cut < _USUAL_LAMBDA:
        found.model["lambda_d"] = float(f"{cut:.12g}")


class _PythiaRunning:
    """Pythia's α = 4π/(β₀L) (1 − b₁ ln L / L + …), with L = ln(μ²/Λ²), as in the PDG's review."""

    def __init__(self, colors: int, flavors: int, order: int) -> None:
        casimir = (colors**2 - 1) / (2 * colors)
        self._order = order
        self._beta0 = (11 * colors - 2 * flavors) / 3
        beta1 = 34 / 3 * colors**2 - (2 * casimir + 10 / 3 * colors) * flavors
        beta2 = 2857 / 54 * colors**3
        beta2 += (casimir**2 - 205 / 18 * casimir * colors - 1415 / 54 * colors**2) * flavors
        beta2 += (11 / 9 * casimir + 79 / 54 * colors) * flavors**2
        self._b1 = beta1 / self._beta0**2
        self._b2 = beta2 / self._beta0**3

    def _correction(self, log: float) -> float:
        if self._order == 1:
            return 1.0
        if log <= 0:
            raise QvpsError("HiddenValley:Lambda must lie below the scale of the coupling.")
        loglog = math.log(log)
        correction = 1 - self._b1 * loglog / log
        if self._order == 3:
            correction += (self._b1**2 * (loglog**2 - loglog - 1) + self._b2) / log**2
        return correction

    def alpha(self, scale: float, pole: float) -> float:
        log = 2 * math.log(scale / pole)
        return 4 * math.pi / (self._beta0 * log) * self._correction(log)

    def pole(self, alpha: float, scale: float) -> float:
        if alpha <= 0:
            raise QvpsError("HiddenValley:alphaFSR must be above 0 for a coupling that runs.")
        log = 4 * math.pi / (self._beta0 * alpha)
        for _ in range(_PYTHIA_ITERATIONS):
            log = 4 * math.pi / (self._beta0 * alpha) * self._correction(log)
        return scale * math.exp(-log / 2)
