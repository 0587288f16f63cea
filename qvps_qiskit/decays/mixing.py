"""The decays of a dark photon of mass M that mixes with ours, with the strength ε.

Γ(A → ℓ⁺ℓ⁻) = ε² α M (1 + 2x) √(1 − 4x) / 3,    x = m_ℓ² / M²
Γ(A → hadrons) = R(M) Γ(A → μ⁺μ⁻)
"""

from qvps_qiskit.decays.hadronic import ALPHA_EM, Products, hadronic_ratios, pair_factor, threshold
from qvps_qiskit.events.record import DecayTable

ELECTRONS = (11, -11)
_MUONS = (13, -13)
_LEPTONS = {ELECTRONS: "e⁺e⁻", _MUONS: "μ⁺μ⁻", (15, -15): "τ⁺τ⁻"}
#: Pythia carries out no decay that has under 0.5 MeV to spare, and its masses are rounded.
MARGIN = 0.0006
# Above this mass, the mixing with the Z changes R by over 5% and opens decays to neutrinos.
_HEAVIEST = 30.0
_RESONANCES = (
    (3.05, 3.15, "the J/ψ"),
    (3.64, 4.6, "the ψ(2S) and the resonances at the threshold of charm"),
    (9.43, 9.49, "the Υ(1S)"),
    (9.99, 10.05, "the Υ(2S)"),
    (10.33, 10.38, "the Υ(3S)"),
    (10.5, 11.2, "the resonances at the threshold of bottom"),
)


def objection(mass: float) -> str | None:
    """Return why `mixed_decays` does not hold at a mass in GeV, or None if it does."""
    if mass <= threshold(ELECTRONS):
        return f"it is too light to decay to e⁺e⁻, which needs {threshold(ELECTRONS):.4g} GeV"
    if mass > _HEAVIEST:
        return f"above {_HEAVIEST:g} GeV it also mixes with the Z, which is left out"
    for products, name in _LEPTONS.items():
        if 0 < mass - threshold(products) < MARGIN:
            return (
                f"within {MARGIN:g} GeV above the threshold of {name}, which is "
                f"{threshold(products):.5g} GeV, Pythia cannot carry out that decay"
            )
    for lowest, highest, name in _RESONANCES:
        if lowest < mass < highest:
            return f"from {lowest:g} to {highest:g} GeV it mixes with {name}, which R leaves out"
    return None


def mixed_decays(epsilon: float, mass: float) -> DecayTable:
    """Return the width and the channels at a mass to which there is no `objection`."""
    factors: dict[Products, float] = {
        products: pair_factor(threshold(products) / 2, mass) for products in _LEPTONS
    }
    for products, ratio in hadronic_ratios(mass).items():
        # Unlike leptons, hadrons have next to no share just above their threshold.
        if mass > threshold(products) + MARGIN:
            factors[products] = ratio * factors[_MUONS]
    unit = epsilon**2 * ALPHA_EM * mass / 3
    return DecayTable.of({products: unit * factor for products, factor in factors.items()})
