"""What the showers, the record and the prediction assume of a table of splittings."""

from collections.abc import Iterator, Sequence

import numpy as np

from qvps_qiskit.model.species import BOSONS, FERMION, PHOTON, is_colored_boson
from qvps_qiskit.model.splittings import Splitting

# Rows are numbered by one signed byte.
_MOST_ROWS = 127


def require_sound(splittings: Sequence[Splitting], flavors: int, top: float) -> None:
    """Raise a ValueError that names the first rule which a table breaks."""
    for number, splitting in enumerate(splittings):
        for fault in _faults_of_row(splitting, splittings, flavors, top):
            raise ValueError(f"Row {number} of the table of splittings: {fault}.")
    for fault in _faults_of_table(splittings):
        raise ValueError(f"The table of splittings {fault}.")


def _faults_of_table(splittings: Sequence[Splitting]) -> Iterator[str]:
    parents = {splitting.parent for splitting in splittings}
    if len(splittings) > _MOST_ROWS:
        yield f"has more than {_MOST_ROWS} rows"
    if len(set(splittings)) < len(splittings):
        yield "holds one row twice"
    if FERMION not in parents:
        yield "needs a row by which a fermion emits"
    if PHOTON not in parents:
        yield "needs a row for the photon, which may have no coupling"
    if not any(splitting.makes_pair for splitting in splittings):
        yield "needs a row that makes a pair"


def _faults_of_row(
    splitting: Splitting, splittings: Sequence[Splitting], flavors: int, top: float
) -> Iterator[str]:
    first, second = splitting.daughters
    bosons = {splitting.parent, first, second} - {FERMION}
    for boson in bosons - BOSONS.keys():
        yield f"the boson {boson} is not in the table of species"
    for boson in bosons - {other.parent for other in splittings}:
        yield f"the {BOSONS[boson].name} has no row of its own"
    if splitting.parent == FERMION and (first != FERMION or second == FERMION):
        yield "a fermion's daughters must be a fermion and then a boson"
    if splitting.parent != FERMION and (first == FERMION) != (second == FERMION):
        yield "a boson's daughters must be two fermions or two bosons"
    if first != FERMION and is_colored_boson(first) != is_colored_boson(splitting.parent):
        yield "a boson's first daughter must carry the colour of its parent"
    if first != FERMION and is_colored_boson(second) and not is_colored_boson(first):
        yield "a boson without colour cannot emit one with colour"
    if splitting.coupling.flavors != flavors:
        yield f"it has {splitting.coupling.flavors} flavours, and the model {flavors}"
    if splitting.top != top:
        yield "its tables must reach the model's top"
    yield from _faults_of_entries(splitting, flavors)


def _faults_of_entries(splitting: Splitting, flavors: int) -> Iterator[str]:
    if not splitting.entries:
        return
    masks = np.array([entries.mask for entries in splitting.entries])
    if masks.shape[1:] != (flavors, flavors) or (masks.sum(axis=0) != 1).any():
        yield "each entry of G must have exactly one kernel"
    if (masks != masks.swapaxes(1, 2)).any():
        yield "the entries (i, j) and (j, i) must have the same kernel"
    if not all(splitting.kernel.encloses(entries.kernel) for entries in splitting.entries):
        yield "its own limits of z must enclose those of its entries"
