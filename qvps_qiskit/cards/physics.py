"""From a card's [model] and [particles] to what the showers use."""

import math
from collections.abc import Container
from typing import Any

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import nearest_unitary, real_if_exact
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.bosons import boson_mass, open_pairs, scalar_couplings
from qvps_qiskit.cards.gluons import color_scales
from qvps_qiskit.cards.lagrangian import fermion_masses, photon_coupling, require_no_landau_pole
from qvps_qiskit.cards.model_section import Model, flavors_without_photon
from qvps_qiskit.events.lhe_census import Floor
from qvps_qiskit.model.color import gluon_splittings
from qvps_qiskit.model.coupling import (
    Coupling,
    PowerLaw,
    Scaled,
    Tabulated,
    hermitian,
    log_scale_nodes,
    one_loop,
)
from qvps_qiskit.model.kernels import Emission, Kernel, PairCreation
from qvps_qiskit.model.physics import Physics, height_of
from qvps_qiskit.model.scalars import ScalarEmission, ScalarToPair
from qvps_qiskit.model.species import LONGITUDINAL, PHOTON
from qvps_qiskit.model.splittings import (
    Splitting,
    boson_splittings,
    scaled_pairs,
    with_flavor_masses,
)

#: Tables need a range even if nothing can split.
LOWEST_TOP = 1e-9


def top_of(q2: float, lambda_d: float) -> float:
    """Return the height up to which tables are needed."""
    limits.require_within(
        q2 / lambda_d**2,
        limits.SCALE_RATIO,
        "The starting scale over the square of model.lambda_d",
        "Beyond it, double precision cannot hold the four-momenta.",
    )
    return max(float(height_of(np.array(q2), lambda_d)), LOWEST_TOP)


def physics_of(
    model: Model, coupling: Coupling, top: float, bosons: Container[int] = ()
) -> Physics:
    """Return a model with its tables.

    A variation also gets idle rows for those ``bosons`` of its run that it does not emit.
    """
    if model.charges is not None:
        require_no_landau_pole(model, top)
    masses2 = (fermion_masses(model) * model.massive / model.lambda_d) ** 2

    def rows(kind: int, operator: Coupling, *kernels: type[Kernel]) -> list[Splitting]:
        lightest = float(masses2.min())
        mass2 = (boson_mass(model, kind) * model.massive / model.lambda_d) ** 2
        emission, creation = (
            kernel(model.scale, boson_mass2=mass2).with_masses(lightest, lightest)
            for kernel in kernels
        )
        # It makes a pair of each colour, unless that pair is a decay.
        factors = (model.colors or 1) ** 0.5 * ~open_pairs(model, kind, coupling.flavors)
        found = boson_splittings(kind, emission, creation, operator, top)
        return [scaled_pairs(row, factors) for row in found]

    splittings = rows(PHOTON, coupling, Emission, PairCreation)
    if model.colors:
        splittings += gluon_splittings(splittings[0], model.colors, color_scales(model, top))
    scalars = scalar_couplings(model, coupling)
    if LONGITUDINAL in bosons:
        scalars.setdefault(LONGITUDINAL, Scaled(coupling, 0.0))
    for kind, yukawa in scalars.items():
        splittings += rows(kind, yukawa, ScalarEmission, ScalarToPair)
    table = tuple(
        with_flavor_masses(scaled_pairs(row, float(model.pairs)), masses2) for row in splittings
    )
    return Physics(coupling, table, model.lambda_d, top, model.pair_state, model.interference)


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
    if flavors := flavors_without_photon(model):
        return PowerLaw(np.zeros((flavors, flavors)), np.array(0.5))
    keys = one_loop_keys(model)
    basis = nearest_unitary(real_if_exact(np.array(keys["basis"], dtype=complex)))
    with np.errstate(all="ignore"):
        return one_loop(np.array(keys["alpha0"]), keys["beta0"], basis)


def flavors_of(model: Model) -> int:
    """Return the number of flavours, which a function g tells only when it is called."""
    flavors = coupling_of(model, LOWEST_TOP).flavors
    if model.yukawa is not None and len(model.yukawa) != flavors:
        raise QvpsError(
            f"model.yukawa: must be a {flavors}×{flavors} matrix, since the model has {flavors} "
            "flavours."
        )
    return flavors
