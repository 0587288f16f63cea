"""R(M): the width of a mixed photon to hadrons over that to muons, channel by channel.

It is the sum of the ρ, the ω and the φ, and of quarks above them. Masses are in GeV.
"""

import math
from typing import NamedTuple

from qvps_qiskit.events.pdg import listed

ALPHA_EM = 1 / 137.035999
#: The PDG ids of the products of a decay.
Products = tuple[int, ...]

_TWO_PIONS = (211, -211)
_THREE_PIONS = (211, -211, 111)
_PION_AND_PHOTON = (111, 22)
_ETA_AND_PHOTON = (221, 22)
_CHARGED_KAONS = (321, -321)
_NEUTRAL_KAONS = (130, 310)


class _Meson(NamedTuple):
    """A vector meson, with its branching ratios to e⁺e⁻ and to hadrons."""

    mass: float
    width: float
    to_electrons: float = 0.0
    channels: tuple[tuple[float, Products], ...] = ()


_OMEGA = _Meson(0.78266, 0.00868, 7.38e-5, ((0.892, _THREE_PIONS), (0.084, _PION_AND_PHOTON)))
_PHI = _Meson(
    1.019461,
    0.004249,
    2.98e-4,
    (
        (0.491, _CHARGED_KAONS),
        (0.339, _NEUTRAL_KAONS),
        (0.154, _THREE_PIONS),
        (0.013, _ETA_AND_PHOTON),
    ),
)
# The pion's form factor has the ρ, its first excitation, and a little of the ω.
_RHO = _Meson(0.773, 0.145)
_EXCITED_RHO = _Meson(1.37, 0.51)
_EXCITED_SHARE = -0.145
_OMEGA_SHARE = 1.85e-3
# A narrow meson's phase space grows no further than this, so that its tail dies away.
_MOST_GROWTH = 8.0


class _Quark(NamedTuple):
    """A quark. Its share of R rises to a half at the mass ``onset``, over some ``spread``."""

    pdg_id: int
    charge: float
    onset: float
    spread: float
    few_hadrons: tuple[Products, ...]


_FOUR_PIONS = ((211, -211, 211, -211), (211, -211, 111, 111))
_KAONS_AND_PION = ((321, -311, -211), (-321, 311, 211))
# The onsets and spreads are fitted to measurements of R.
_LIGHT_QUARKS = (
    _Quark(1, -1 / 3, 1.29, 0.12, _FOUR_PIONS),
    _Quark(2, 2 / 3, 1.29, 0.12, _FOUR_PIONS),
    _Quark(3, -1 / 3, 1.50, 0.06, _KAONS_AND_PION),
)
# The excited ρ mesons add a hump to four pions: its height, its mass and its spread.
_HUMP = (0.5, 1.58, 0.11)
# The id, the charge and the mass of a heavy quark, and the threshold of its lightest mesons.
_HEAVY_QUARKS = ((4, 2 / 3, 1.5, 3.73), (5, -1 / 3, 4.8, 10.56))
# Below this mass a string has too little room, so the quarks' share goes to a few hadrons.
_LIGHTEST_STRING = 2.0
_LAMBDA_QCD = 0.2


def threshold(products: Products) -> float:
    """Return the sum of the masses of some particles of the Standard Model."""
    return sum(facts[0] for facts in map(listed, products) if facts)


def pair_factor(fermion_mass: float, mass: float) -> float:
    """Return (1 + 2x) √(1 − 4x) with x = m²/M², by which a mass slows a vector's decay."""
    x = (fermion_mass / mass) ** 2
    return (1 + 2 * x) * math.sqrt(max(1 - 4 * x, 0))


def _phase_space(products: Products, mass: float) -> float:
    """Return how a vector's width grows with its mass: as a P wave, and faster for three bodies."""
    opening = max(1 - (threshold(products) / mass) ** 2, 0)
    is_pair_of_mesons = len(products) == 2 and 22 not in products
    return float(opening**1.5 if is_pair_of_mesons else (mass * opening) ** (len(products) + 1))


def _propagator(meson: _Meson, mass: float, width: float) -> complex:
    return meson.mass**2 / complex(meson.mass**2 - mass**2, -meson.mass * width)


def _broad_propagator(meson: _Meson, mass: float) -> complex:
    growth = _phase_space(_TWO_PIONS, mass) / _phase_space(_TWO_PIONS, meson.mass)
    return _propagator(meson, mass, meson.width * growth * (mass / meson.mass) ** 2)


def _two_pions(mass: float) -> float:
    """Return β³|F|²/4, F being the pion's form factor."""
    omega = (1 + _OMEGA_SHARE * _propagator(_OMEGA, mass, _OMEGA.width)) / (1 + _OMEGA_SHARE)
    rho = _broad_propagator(_RHO, mass) * omega
    excited = _EXCITED_SHARE * _broad_propagator(_EXCITED_RHO, mass)
    form_factor = (rho + excited) / (1 + _EXCITED_SHARE)
    return _phase_space(_TWO_PIONS, mass) * abs(form_factor) ** 2 / 4


def _narrow_meson(meson: _Meson, mass: float) -> list[tuple[Products, float]]:
    """Return a Breit–Wigner peak whose height is 9 B(e⁺e⁻) B(channel) / α²."""
    peak = 9 * meson.to_electrons / ALPHA_EM**2
    shape = abs(_propagator(meson, mass, meson.width) * meson.width / meson.mass) ** 2
    shares = []
    for ratio, products in meson.channels:
        growth = _phase_space(products, mass) / _phase_space(products, meson.mass)
        shares.append((products, peak * shape * ratio * min(growth, _MOST_GROWTH)))
    return shares


def _quarks(mass: float) -> list[tuple[Products, float]]:
    """Return 3Q² (1 + α_s/π) for each quark, times its rise from the threshold."""
    alpha_s = 4 * math.pi / (9 * math.log((max(mass, 1) / _LAMBDA_QCD) ** 2))
    unit = 3 * (1 + alpha_s / math.pi)
    shares: list[tuple[Products, float]] = []
    for quark in _LIGHT_QUARKS:
        share = unit * quark.charge**2 / (1 + math.exp((quark.onset - mass) / quark.spread))
        if mass >= _LIGHTEST_STRING:
            shares.append(((quark.pdg_id, -quark.pdg_id), share))
            continue
        for products in quark.few_hadrons:
            # Many bodies have hardly any phase space until well above their threshold.
            room = min(max(mass / threshold(products) - 1, 0), 1 / 2) * 2
            shares.append((products, share * room**2 / len(quark.few_hadrons)))
    for pdg_id, charge, quark_mass, lightest in _HEAVY_QUARKS:
        if mass > lightest:
            shares.append(((pdg_id, -pdg_id), unit * charge**2 * pair_factor(quark_mass, mass)))
    return shares


def _hump(mass: float) -> list[tuple[Products, float]]:
    height, centre, spread = _HUMP
    share = height * math.exp(-(((mass - centre) / spread) ** 2) / 2)
    is_near = abs(mass - centre) < 4 * spread
    return [(products, share / len(_FOUR_PIONS)) for products in _FOUR_PIONS if is_near]


def hadronic_ratios(mass: float) -> dict[Products, float]:
    """Return the share of R of each channel that is open."""
    shares = [
        (_TWO_PIONS, _two_pions(mass)),
        *_narrow_meson(_OMEGA, mass),
        *_narrow_meson(_PHI, mass),
        *_hump(mass),
        *_quarks(mass),
    ]
    ratios: dict[Products, float] = {}
    for products, share in shares:
        if share > 0:
            ratios[products] = ratios.get(products, 0) + share
    return ratios
