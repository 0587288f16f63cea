"""Which bosons without colour a card's model has, and how each couples to the flavours."""

import math

import numpy as np

from qvps_qiskit.base.arrays import BoolArray, squared
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.lagrangian import fermion_masses
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.model.coupling import (
    Coupling,
    PowerLaw,
    Scaled,
    at_scale,
    hermitian,
    log_scale_nodes,
)
from qvps_qiskit.model.scalars import longitudinal_factors
from qvps_qiskit.model.species import BOSONS, LONGITUDINAL, PHOTON, SCALAR, symbol

# An entry of a computed G that is below this share of the largest is a zero with its rounding.
_ROUNDING = 1e-12
# A function g is asked whether it mixes flavours at the scales up to this height.
_HEIGHT = 10.0


def keyed_bosons(model: Model) -> dict[int, str]:
    """Return the kinds of boson that have a mass, an id and decays, with their keys' first word."""
    kinds = [PHOTON] if model.yukawa is None else [PHOTON, SCALAR]
    return {kind: str(BOSONS[kind].key) for kind in kinds}


def boson_mass(model: Model, kind: int) -> float:
    """Return the mass of a kind of boson, in GeV."""
    return float(getattr(model, f"{BOSONS[kind].key}_mass"))


def coupled(model: Model, coupling: Coupling) -> BoolArray:
    """Tell which entries of a boson's coupling are not zero."""
    # A coupling that overflows is refused later, for its number of splittings.
    with np.errstate(all="ignore"):
        strength = np.nan_to_num(np.abs(coupling(log_scale_nodes(_HEIGHT, model.scale)[::64])))
    rounding = 0 if isinstance(model.g, tuple) else _ROUNDING
    return np.asarray((strength > rounding * strength.max(axis=(1, 2), keepdims=True)).any(axis=0))


def has_longitudinal(model: Model, coupling: Coupling) -> bool:
    """Tell whether a model emits longitudinal photons, given its G."""
    masses = fermion_masses(model)
    if not (model.longitudinal and model.massive and model.boson_mass and np.ptp(masses)):
        return False
    return bool((coupled(model, coupling) & np.not_equal.outer(masses, masses)).any())


def scalar_couplings(model: Model, coupling: Coupling) -> dict[int, Coupling]:
    """Return the Y of each kind of scalar that a model emits, given its G."""
    found: dict[int, Coupling] = {}
    if model.yukawa is not None:
        found[SCALAR] = PowerLaw(hermitian(model.yukawa), np.array(0.0))
    if has_longitudinal(model, coupling):
        factors = longitudinal_factors(fermion_masses(model), model.boson_mass)
        found[LONGITUDINAL] = Scaled(coupling, factors)
    return found


def require_perturbative(model: Model, coupling: Coupling) -> None:
    """Refuse a longitudinal photon with |Y_ij|² > 4π, at the heavier flavour's mass."""
    if not has_longitudinal(model, coupling):
        return
    masses = fermion_masses(model)
    factors = longitudinal_factors(masses, model.boson_mass)
    for heavy in np.flatnonzero(masses > masses.min()).tolist():
        matrix = at_scale(coupling, float(masses[heavy]), model.lambda_d).matrix
        strengths = squared(factors * matrix)[:, heavy] * (masses < masses[heavy])
        light = int(np.argmax(strengths))
        if 4 * math.pi < strengths[light] < math.inf:
            least_mass = model.boson_mass * math.sqrt(strengths[light] / (4 * math.pi))
            key = "model.alpha_d" if model.charges else "the coupling that mixes them"
            raise QvpsError(
                f"The model is not perturbative: its longitudinal photon couples "
                f"{symbol(light + 1)} to {symbol(heavy + 1)} with |Y|² = {strengths[light]:.3g}, "
                "where Y = (m₂ − m₁) G₁₂/M, and the limit is 4π. Raise model.boson_mass above "
                f"{_rounded_up(least_mass):g} GeV, bring the two masses closer, or lower {key}."
            )


def _rounded_up(number: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(number)) - 2)
    return math.ceil(number / unit) * unit


def open_pairs(model: Model, kind: int, flavors: int) -> BoolArray:
    """Tell for each two flavours whether a boson decays to their pair, in place of splitting."""
    masses = np.broadcast_to(fermion_masses(model), flavors)
    mass = boson_mass(model, kind) * model.massive
    return np.asarray((np.add.outer(masses, masses) <= mass) & (mass > 0))
