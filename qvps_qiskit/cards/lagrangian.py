"""A model from its Lagrangian: charges and a mass matrix in the gauge basis, and a U(1)."""

import math
from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import (
    Amplitudes,
    FloatArray,
    dagger,
    nearest_unitary,
    real_if_exact,
    with_fixed_phases,
)
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.model.coupling import RunningMatrix, hermitian, log_scale_nodes
from qvps_qiskit.model.running import Running

# A smaller share of the largest mass or charge is an error of rounding.
_ROUNDING = 1e-12


class MassBasis(NamedTuple):
    """The ``masses``, and the mass flavours as the columns of ``vectors`` in the gauge basis."""

    masses: FloatArray
    vectors: Amplitudes

    def rotated(self, diagonal: Amplitudes) -> Amplitudes:
        """Return a matrix that is ``diagonal`` in the gauge basis, in the mass basis."""
        matrix = (dagger(self.vectors) * diagonal) @ self.vectors
        noise = _ROUNDING * np.abs(diagonal).max()
        real = np.where(np.abs(matrix.real) > noise, matrix.real, 0)
        imaginary = np.where(np.abs(matrix.imag) > noise, matrix.imag, 0)
        return real_if_exact(real + 1j * imaginary)


def mass_basis(model: Model) -> MassBasis:
    """Diagonalise the mass matrix of a model with charges. Without one, the two bases are one.

    Masses rise. Flavours of equal mass do not mix, so they get definite charges as far as they
    can, and keep the order of the gauge flavours. Each vector's first entry of any size is
    positive.
    """
    assert model.charges is not None
    flavors = len(model.charges)
    if model.mass_matrix is None:
        return MassBasis(np.ravel(model.fermion_mass), np.eye(flavors))
    masses, vectors = np.linalg.eigh(hermitian(model.mass_matrix))
    noise = _ROUNDING * np.abs(masses).max()
    if masses[0] < -noise:
        raise QvpsError(
            f"model.mass_matrix: has the negative eigenvalue {masses[0]:g} GeV. Removing its sign "
            "would make some couplings axial, and the shower has only vector couplings."
        )
    for alike in _runs_of_equal(masses, noise):
        masses[alike] = masses[alike].mean() * (masses[alike].mean() > noise)
        vectors[:, alike] = _unmixed(vectors[:, alike], np.array(model.charges))
    return MassBasis(masses, with_fixed_phases(vectors))


def _runs_of_equal(rising: FloatArray, noise: float) -> list[np.ndarray]:
    return np.split(np.arange(len(rising)), 1 + np.flatnonzero(np.diff(rising) > noise))


def _unmixed(vectors: Amplitudes, charges: FloatArray) -> Amplitudes:
    """Turn vectors of one mass so that the charges are diagonal among them."""
    values, turn = np.linalg.eigh((dagger(vectors) * charges) @ vectors)
    vectors = vectors @ turn
    places = np.arange(len(vectors))
    for alike in _runs_of_equal(values, _ROUNDING * np.abs(charges).max()):
        block = vectors[:, alike]
        vectors[:, alike] = block @ np.linalg.eigh((dagger(block) * places) @ block)[1]
    return vectors[:, np.argsort(places @ np.abs(vectors) ** 2, kind="stable")]


def fermion_masses(model: Model) -> FloatArray:
    """Return the mass of each flavour, or one for all."""
    if model.mass_matrix is None:
        return np.ravel(model.fermion_mass)
    return mass_basis(model).masses


def photon_coupling(model: Model) -> RunningMatrix:
    """Return G = √(4πα) V† diag(q) V, with the running of a U(1)."""
    assert model.charges is not None
    assert model.alpha_d is not None
    assert model.alpha_scale is not None
    charges = np.array(model.charges)
    b0 = -(model.colors or 1) * float(charges @ charges) / (3 * math.pi)
    start = 2 * math.log(model.alpha_scale / model.lambda_d)
    matrix = mass_basis(model).rotated(charges)
    return RunningMatrix((matrix + dagger(matrix)) / 2, Running(b0, 0, start, 1 / model.alpha_d))


def require_no_landau_pole(model: Model, top: float) -> None:
    """Refuse a U(1) whose coupling is infinite at a scale that a shower from ``top`` reaches."""
    pole = photon_coupling(model).running.pole
    highest = log_scale_nodes(top, model.scale)[-1]
    if pole is not None and pole <= highest:
        raise QvpsError(
            f"model.alpha_d: the coupling has a Landau pole at "
            f"{model.lambda_d * math.exp(pole / 2):.4g} GeV, but the shower takes it up to "
            f"{model.lambda_d * math.exp(highest / 2):.4g} GeV. Lower alpha_d or the charges, or "
            "give alpha_d at a higher alpha_scale."
        )


def uncut_lambda(model: Model) -> float | None:
    """Return a Λ below which the masses allow no splitting, or None if one of them is 0.

    An emission needs zq̃ ≥ m and (1−z)q̃ ≥ M, and a pair needs z(1−z)q̃ ≥ √(m² − M²/4). Half of the
    least of these also keeps Λ² small in μ².
    """
    masses = fermion_masses(model)
    bosons = np.array([model.boson_mass, *([model.scalar_mass] if model.yukawa else [])])
    of_pairs = np.subtract.outer(masses**2, bosons**2 / 4)
    least = min(masses.min(), bosons.min(), of_pairs[of_pairs > 0].min(initial=np.inf) ** 0.5)
    return float(f"{least / 2:.3g}") if least else None


def mediator_state(model: Model, charges: tuple[complex, ...]) -> Amplitudes:
    """Return Σ c_a |χ_a>|χ̄_a> as ``[fermion's mass flavor, antifermion's]``."""
    basis = _gauge_flavors(model)
    if len(charges) != len(basis.vectors):
        raise QvpsError(
            f"initial.mediator_charges: has {len(charges)} entries, but the model has "
            f"{len(basis.vectors)} flavours."
        )
    return basis.rotated(np.array(charges))


def _gauge_flavors(model: Model) -> MassBasis:
    """``model`` has its defaults."""
    masses = np.ravel(model.fermion_mass)
    if model.charges is not None:
        return mass_basis(model)
    if model.flavors is not None:
        return MassBasis(masses, np.eye(model.flavors))
    if model.basis is not None:
        return MassBasis(masses, nearest_unitary(np.array(model.basis, dtype=complex)))
    matrix = model.g or model.yukawa
    if not np.any(np.triu(matrix, 1)):
        return MassBasis(masses, np.eye(len(matrix)))
    raise QvpsError(
        "initial.mediator_charges: a matrix that mixes flavours does not say which gauge flavour "
        "is which. Give model.charges and model.mass_matrix, or else initial.state."
    )
