"""From a card's [model] and [particles] to what the showers use."""

import math
from typing import Any

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray, nearest_unitary, real_if_exact
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.gluons import color_scales
from qvps_qiskit.cards.lagrangian import fermion_masses, photon_coupling, require_no_landau_pole
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.events.lhe_census import Floor
from qvps_qiskit.model.color import with_colors
from qvps_qiskit.model.coupling import (
    Coupling,
    PowerLaw,
    Tabulated,
    hermitian,
    log_scale_nodes,
    one_loop,
)
from qvps_qiskit.model.physics import Physics, height_of
from qvps_qiskit.model.species import PHOTON
from qvps_qiskit.model.splittings import photon_splittings, with_flavor_masses, without_pairs

#: Tables need a range even if nothing can split.
LOWEST_TOP = 1e-9
# An entry of a computed G that is below this share of the largest is a zero with its rounding.
_ROUNDING = 1e-12


def top_of(q2: float, lambda_d: float) -> float:
    """Return the height up to which tables are needed."""
    limits.require_within(
        q2 / lambda_d**2,
        limits.SCALE_RATIO,
        "The starting scale over the square of model.lambda_d",
        "Beyond it, double precision cannot hold the four-momenta.",
    )
    return max(float(height_of(np.array(q2), lambda_d)), LOWEST_TOP)


def physics_of(model: Model, coupling: Coupling, top: float) -> Physics:
    """Return a model with its tables."""
    masses2, boson_mass2 = _squared_masses(model)
    splittings = photon_splittings(coupling, top, model.scale, float(masses2.min()), boson_mass2)
    if model.charges is not None:
        require_no_landau_pole(model, top)
    if model.colors:
        scales = color_scales(model, top)
        splittings = with_colors(splittings, model.colors, scales)
    if not model.pairs:
        splittings = tuple(map(without_pairs, splittings))
    splittings = tuple(with_flavor_masses(splitting, masses2) for splitting in splittings)
    return Physics(coupling, splittings, model.lambda_d, top, model.pair_state, model.interference)


def _squared_masses(model: Model) -> tuple[FloatArray, float]:
    """Return m²/Λ², for each flavour or for all, and M²/Λ², as the rates have them."""
    if not model.massive:
        return np.zeros(1), 0.0
    masses = fermion_masses(model)
    return (masses / model.lambda_d) ** 2, float(model.boson_mass / model.lambda_d) ** 2


def _open_decay(model: Model, coupling: Coupling, top: float) -> tuple[int, int] | None:
    """Return the lightest two flavours, from 0, to which a massive model's boson can decay."""
    if not (model.massive and model.boson_mass):
        return None
    # A coupling that overflows is refused later, for its number of splittings.
    with np.errstate(all="ignore"):
        strength = np.abs(coupling(log_scale_nodes(top, model.scale)))
        rounding = 0 if isinstance(model.g, tuple) else _ROUNDING
        coupled = (strength > rounding * strength.max(axis=(1, 2), keepdims=True)).any(axis=0)
    masses = np.broadcast_to(fermion_masses(model), coupling.flavors)
    thresholds = np.where(coupled, np.add.outer(masses, masses), np.inf)
    if model.boson_mass < thresholds.min():
        return None
    first, second = np.argwhere(thresholds == thresholds.min())[0].tolist()
    return first, second


def require_stable_boson(model: Model, coupling: Coupling, top: float) -> None:
    """Refuse a massive model whose boson is heavy enough to decay to a pair that it couples to."""
    pair = _open_decay(model, coupling, top)
    if pair is None:
        return
    first, second = pair
    masses = np.broadcast_to(fermion_masses(model), coupling.flavors)
    key = "model.fermion_mass" if model.mass_matrix is None else "masses"
    limit = "twice the" if masses[first] == masses[second] else "the sum of the"
    raise QvpsError(
        f"model.boson_mass: the boson couples to the flavours {first + 1} and {second + 1}, so "
        f"with model.massive it must be below {limit} {key} of those, which is "
        f"{masses[first] + masses[second]:g} GeV. A heavier boson decays to that pair, which is "
        "no shower."
    )


def floor_of(physics: Physics) -> Floor:
    """Return the scales below which nothing splits."""
    parts = [part for splitting in physics.emissions for part in splitting.parts]
    coupled = [part for part in parts if part.samples.any()]
    threshold = min(part.kernel.threshold for part in coupled or parts)
    fermion = 4 * physics.lambda_d**2 * math.exp(threshold)
    boson = 4 * physics.lambda_d**2 * math.exp(physics.rows_of(PHOTON).threshold)
    keys = f"model.lambda_d = {physics.lambda_d:g} GeV"
    if physics.colored:
        keys += ", model.kt_min"
    if physics.massive:
        keys += ", model.fermion_mass and model.boson_mass"
    return Floor(fermion, boson, keys)


def mass_warnings(model: Model) -> list[str]:
    """Return what the kernels leave out of the card's masses."""
    heavy = fermion_masses(model).max()
    masses = {"model.fermion_mass": heavy, "model.boson_mass": model.boson_mass}
    keys = [key for key, mass in masses.items() if mass > 3 * model.lambda_d * (1 + 1e-12)]
    if keys and not model.massive:
        return [
            f"The rates are massless, though {' and '.join(keys)} "
            f"{'are' if len(keys) > 1 else 'is'} above 3 times model.lambda_d. "
            "Set model.massive = true for thresholds and the dead cone."
        ]
    return []


def one_loop_keys(model: Model) -> dict[str, Any]:
    """Return the keys of a model that is given by ``alpha0``, with their defaults."""
    alpha0 = model.alpha0 or (0.5, 2.0)
    hadamard = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    basis = model.basis or (hadamard.tolist() if len(alpha0) == 2 else [[1.0]])
    return {"alpha0": alpha0, "beta0": model.beta0 or 29 / (4 * np.pi), "basis": basis}


def coupling_of(model: Model, top: float) -> Coupling:
    """Return G. A function is sampled over all scales below the height ``top``."""
    if isinstance(model.g, Tabulated):
        return model.g
    if callable(model.g):
        return Tabulated.sample(model.g, model.lambda_d, log_scale_nodes(top, model.scale))
    if model.g is not None:
        return PowerLaw(hermitian(model.g), np.array(0.5 if model.power is None else model.power))
    if model.charges is not None:
        return photon_coupling(model)
    if model.flavors is not None:
        return PowerLaw(np.zeros((model.flavors, model.flavors)), np.array(0.5))
    keys = one_loop_keys(model)
    basis = nearest_unitary(real_if_exact(np.array(keys["basis"], dtype=complex)))
    with np.errstate(all="ignore"):
        return one_loop(np.array(keys["alpha0"]), keys["beta0"], basis)


def flavors_of(model: Model) -> int:
    """Return the number of flavours, which a function g tells only when it is called."""
    return coupling_of(model, LOWEST_TOP).flavors
