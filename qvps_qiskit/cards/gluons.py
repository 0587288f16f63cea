"""From a card's [model] to the gluons' coupling."""

import math
from dataclasses import replace

import numpy as np

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.model_section import CUT_OVER_POLE, Model, color_cut
from qvps_qiskit.events.record import DarkParticles
from qvps_qiskit.exports.source import Confinement
from qvps_qiskit.model.color import ColorScales
from qvps_qiskit.model.running import Running

# A coupling without a pole below the cut counts its scales from this share of the cut.
_FAR_BELOW = 1e-3


def _running(model: Model) -> Running:
    """Return α_c as a function of ln(k_T²/GeV²)."""
    flavors = model.light_flavors
    assert model.colors is not None
    assert flavors is not None
    if model.loops and 11 * model.colors <= 2 * flavors:
        raise QvpsError(
            f"model.colors: with {model.colors} colours and {flavors} flavours, 11N "
            "is not above 2d, so the coupling does not fall with the scale."
        )
    # A coupling that does not run needs no scale.
    scale = model.lambda_c or model.alpha_scale or 1.0
    inverse = 1 / model.alpha_c if model.alpha_c else 0.0
    running = Running.of_gluons(
        model.colors, flavors, model.loops, 2 * math.log(scale), inverse, cmw=model.cmw
    )
    if model.lambda_c and not running.falls:
        why = "with loops = 0 it is fixed"
        if model.loops:
            why = f"at two loops it flows to the fixed point {-running.b0 / running.b1:.4g}"
        raise QvpsError(
            f"model.lambda_c: is the scale of the coupling's pole, but {why}, and has none. "
            "Give model.alpha_c, model.alpha_scale and model.kt_min in its place."
        )
    return running


def confinement_scale(model: Model) -> float | None:
    """Return the scale in GeV of the pole that the coupling meets as the scale falls, if any."""
    if model.lambda_c is not None:
        return model.lambda_c
    running = _running(model)
    return math.exp(running.pole / 2) if running.falls and running.pole is not None else None


def confinement_of(model: Model, particles: DarkParticles) -> Confinement | None:
    """Return what Pythia must know of a model's SU(N), if it has one."""
    cut = color_cut(model)
    if not (model.colors and model.light_flavors and cut):
        return None
    # Without a pole, the scale is the one whose default cut would be the model's.
    scale = confinement_scale(model) or cut / CUT_OVER_POLE
    masses = particles.masses[1 : particles.flavors + 1]
    return Confinement(model.colors, scale, cut, tuple(masses.tolist()), model.light_flavors)


def color_scales(model: Model, top: float) -> ColorScales:
    """Return the gluons' cut and coupling, and refuse one that fails below the height ``top``."""
    cut = color_cut(model)
    assert cut is not None
    pole = confinement_scale(model)
    if pole and cut <= pole:
        raise QvpsError(
            f"model.kt_min: must be above {pole:.4g} GeV, where the coupling of model.alpha_c has "
            f"its pole, but it is {cut:g} GeV."
        )
    unit = max(pole or 0, 0 if model.lambda_c else _FAR_BELOW * cut)
    running = _running(model)
    running = replace(running, start=running.start - 2 * math.log(unit))
    scales = ColorScales((unit / model.lambda_d) ** 2, (cut / model.lambda_d) ** 2, running)
    _require_positive(running, scales.log_scale_nodes(top, model.scale), unit)
    return scales


def _require_positive(running: Running, nodes: np.ndarray, unit: float) -> None:
    pole = running.pole
    if not running.falls and pole is not None and pole <= nodes[-1]:
        raise QvpsError(
            "With these model.loops and model.flavors, the coupling lies above the fixed point "
            f"{-running.b0 / running.b1:.4g}. So it grows with the scale, and has a pole at "
            f"{unit * math.exp(pole / 2):.4g} GeV, inside the shower. Use one loop or fewer "
            "flavours, or lower the coupling."
        )
    if running(nodes).min() <= 0:
        raise QvpsError(
            f"model.cmw: with K = {running.soft:.3g}, the coupling α (1 + Kα/2π) is negative "
            "within the shower. Raise model.kt_min, or lower the coupling."
        )
