"""The numbers by which partons are told apart.

A parton's *species* is ±(its mass flavour, from 1) for a fermion, and a code of its own for each
boson. Its *kind* is the same, except that all fermions and antifermions are one kind.
"""

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray, IntArray

PHOTON = 0
FERMION = 1
GLUON = 21
#: Any boson but the photon takes a code above the flavours and below this.
CODES = 2 * limits.FLAVORS
BOSON_SYMBOLS = {PHOTON: "A", GLUON: "g"}


def is_fermion(species: IntArray) -> BoolArray:
    """Tell which species are fermions or antifermions."""
    return (species != PHOTON) & (species <= limits.FLAVORS)


def kind_of(species: IntArray) -> IntArray:
    """Return `FERMION` for fermions, and the species itself for bosons."""
    return np.where(is_fermion(species), FERMION, species)


_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def symbol(species: int, *, flavored: bool = True) -> str:
    """Return a boson's letter, or χ with a bar and a flavour where it has them."""
    if species in BOSON_SYMBOLS:
        return BOSON_SYMBOLS[species]
    letter = "χ\u0304" if species < 0 else "χ"
    return letter + str(abs(species)).translate(_SUBSCRIPTS) if flavored else letter
