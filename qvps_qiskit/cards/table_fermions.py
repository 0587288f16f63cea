"""Which initial fermions a table of final flavours shows."""

from collections.abc import Sequence

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import Message

_MOST_IN_A_TABLE = 12


def default_fermions(flavors: int, named: int) -> tuple[int, ...]:
    """Return all the fermions that a card names, or the first if there are too many."""
    fits = flavors**named <= limits.TABLE_COLUMNS and named <= _MOST_IN_A_TABLE
    return tuple(range(named if fits else 1))


def checked_fermions(flavors: int, count: int, chosen: Sequence[int]) -> tuple[int, ...]:
    """Return those that the user has chosen among ``count``, or refuse them."""
    if len(set(chosen) & set(range(count))) != len(chosen):
        raise QvpsError(
            Message("fermions", "--fermion")
            + f": expected different numbers from 0 to {count - 1}."
        )
    limits.require_within(
        max(flavors, 2) ** min(len(chosen), 64),
        limits.TABLE_COLUMNS,
        "The number of columns of the table",
        "Choose fewer fermions.",
    )
    return tuple(chosen)
