"""Pythia's Hidden Valley as the keys of a card. docs/pythia-cards.md has the table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.pythia.job_reading import JobReading

#: Pythia raises its cut to this multiple of Λ, at one loop and at more.
_CUT_MARGINS = (1.1, 1.4)
#: A model with colours needs a coupling, so this one stands for none.
_NO_COUPLING = 1e-9
_PYTHIA_ITERATIONS = 10
#: Our two loops are matched to Pythia's at this multiple of its cut, amid the emissions.
_MATCHING_OVER_CUT = 3


@dataclass
class Translation:
    """The keys of ``model`` and ``particles``, and the ``gaps``: what has no counterpart."""

    model: dict[str, Any] = field(default_factory=dict)
    particles: dict[str, Any] = field(default_factory=dict)
    gaps: list[str] = field(default_factory=list)


def translated(job: JobReading, own: Mapping[str, Any]) -> Translation:
    """Return a job's keys, so that they fit the card's ``own`` keys of ``[model]``."""
    valley = job.valley
    flavors = max(int(valley["nFlav"]), job.made_flavors)
    masses = job.quark_masses[:flavors]
    found = Translation()
    found.model = {"massive": True, "fermion_mass": masses if len(set(masses)) > 1 else masses[0]}
    if valley["Ngauge"] == 1:
        _add_photon_coupling(found, job, flavors)
    else:
        _add_gluon_coupling(found, job, flavors, own)
    if job.photon_mass:
        found.model["boson_mass"] = job.photon_mass
    if job.photon_ctau:
        found.particles["boson_ctau"] = job.photon_ctau
    if job.photon_decays:
        found.particles["boson_decays"] = job.photon_decays
    if not valley["FSR"] and not _has_coupling(own):
        found.gaps.append(
            "HiddenValley:FSR is off, which is Pythia's default, so it gives no coupling to "
            "shower with. Switch it on for a dark shower"
        )
    if valley["spinFv"] == 1:
        spin = valley["spinqv"]
        found.gaps.append(
            f"with HiddenValley:spinFv = 1 the dark quarks have spin {spin}, but they radiate as "
            "fermions"
        )
    return found


def _has_coupling(keys: Mapping[str, Any]) -> bool:
    if any(keys.get(key) for key in ("lambda_c", "charges", "alpha0")):
        return True
    g = keys.get("g")
    return keys.get("alpha_c") not in (None, _NO_COUPLING) or callable(g) or bool(np.any(g))


def _add_photon_coupling(found: Translation, job: JobReading, flavors: int) -> None:
    valley = job.valley
    g = math.sqrt(4 * math.pi * float(valley["alphaFSR"])) if valley["FSR"] else 0.0
    matrix = [[g if row == column else 0.0 for column in range(flavors)] for row in range(flavors)]
    found.model |= {"g": matrix, "power": 0, "lambda_d": valley["pTminFSR"]}
    if g and job.photon_mass >= 2 * min(job.quark_masses[:flavors]) and job.photon_mass:
        cut = max(float(valley["pTminFSR"]), job.photon_mass)
        found.model |= {"massive": False, "lambda_d": cut}
        found.gaps.append(
            "the dark photon is heavier than a pair of dark fermions, so the rates are massless, "
            "and a model.lambda_d of at least its mass stands in for its threshold"
        )


def _add_gluon_coupling(
    found: Translation, job: JobReading, flavors: int, own: Mapping[str, Any]
) -> None:
    valley = job.valley
    colors = int(valley["Ngauge"])
    order = int(valley["alphaOrder"])
    cut = float(valley["pTminFSR"])
    found.model |= {"colors": colors, "flavors": flavors}
    if order and valley["FSR"]:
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
        alpha = float(valley["alphaFSR"]) if valley["FSR"] else 0.0
        found.model |= {"loops": 0, "alpha_c": alpha or _NO_COUPLING}
    if order or "lambda_c" not in own:
        found.model["kt_min"] = float(f"{cut:.12g}")
    if order > 2:
        found.gaps.append("HiddenValley:alphaOrder is 3, but our coupling runs with two loops")
    if flavors > int(valley["nFlav"]):
        found.gaps.append(
            f"HiddenValley:nFlav is {valley['nFlav']}, but decays make {flavors} flavours, so the "
            "model has that many"
        )
    if not valley["fragment"]:
        found.gaps.append(
            "HiddenValley:fragment is off, but an export through Pythia makes dark hadrons"
        )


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
