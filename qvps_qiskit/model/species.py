"""The table of species, and the numbers by which partons are told apart.

A parton's *species* is ±(its mass flavour, from 1) for a fermion, and a code of its own for each
boson. Its *kind* is the same, except that all fermions and antifermions are one kind.
"""

from typing import NamedTuple

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray, IntArray

PHOTON = 0
FERMION = 1
GLUON = 21
LONGITUDINAL = 22
SCALAR = 25
#: Any boson but the photon takes a code above the flavours and below this.
CODES = 2 * limits.FLAVORS


class Boson(NamedTuple):
    """What a kind of boson is, whatever the model.

    Attributes:
        symbol: Its letter, in tables, drawings and the labels of circuits.
        name: Its name, after the word "dark".
        colored: Whether it carries a colour line and an anticolour line.
        line: How a Feynman diagram shows it: a key of `feynman.STYLES`.
        key: The first word of the card's keys for its mass, id and decays, or None if it is
            massless.
        is_vector: Whether its spin is 1, and not 0.
        polarizes: The kind of boson whose helicity 0 it stands for, if any. It has that one's id.
    """

    symbol: str
    name: str
    colored: bool
    line: str
    key: str | None
    is_vector: bool = True
    polarizes: int | None = None


BOSONS = {
    PHOTON: Boson("A", "photon", colored=False, line="wavy", key="boson"),
    GLUON: Boson("g", "gluon", colored=True, line="coiled", key=None),
    LONGITUDINAL: Boson(
        "L", "longitudinal photon", colored=False, line="dotted", key="boson", polarizes=PHOTON
    ),
    SCALAR: Boson("S", "scalar", colored=False, line="dashed", key="scalar", is_vector=False),
}


def boson_with(letter: str) -> Boson:
    """Return the boson that has this symbol."""
    return next(boson for boson in BOSONS.values() if boson.symbol == letter)


def is_colored_boson(kind: int) -> bool:
    """Tell whether a kind of parton carries two colour lines."""
    return kind in BOSONS and BOSONS[kind].colored


def line_of(kind: int) -> str:
    """Return how a Feynman diagram shows a kind of parton."""
    return BOSONS[kind].line if kind in BOSONS else "straight"


def is_fermion(species: IntArray) -> BoolArray:
    """Tell which species are fermions or antifermions."""
    return (species != PHOTON) & (species <= limits.FLAVORS)


def kind_of(species: IntArray) -> IntArray:
    """Return `FERMION` for fermions, and the species itself for bosons."""
    return np.where(is_fermion(species), FERMION, species)


_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def symbol(species: int, *, flavored: bool = True) -> str:
    """Return a boson's letter, or χ with a bar and a flavour where it has them."""
    if species in BOSONS:
        return BOSONS[species].symbol
    letter = "χ\u0304" if species < 0 else "χ"
    return letter + str(abs(species)).translate(_SUBSCRIPTS) if flavored else letter
