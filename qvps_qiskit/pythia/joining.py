"""Join a dark string that is lighter than its lightest meson to another string.

A boson that splits into a pair cuts a string in two, and a piece may be too light to become any
hadron. Joining undoes such a cut: the antiquark that ends one string and the quark that starts the
other become two kinks of a single string.
"""

from collections.abc import Callable
from itertools import chain, permutations
from typing import TYPE_CHECKING, NamedTuple

from qvps_qiskit.pythia.mesons import PION, QUARKS, Mesons

if TYPE_CHECKING:
    from pythia8mc import Event


class _Pair(NamedTuple):
    """Two strings, of which the ``first`` one's antiquark would meet the ``second`` one's quark."""

    first: list[int]
    second: list[int]


def joined_strings(
    event: "Event", strings: list[list[int]], mesons: Mesons, mass_of: Callable[[int], float]
) -> list[list[int]]:
    """Return an event's strings, joined so that their hadrons can be made.

    Ends of unequal flavours are joined only if the event might lack the energy otherwise, since
    that changes its flavours. A light string that is left becomes one meson.

    Args:
        event: Pythia's record.
        strings: The places of each string's partons in it, from the quark to the antiquark.
        mesons: The ids of the mesons.
        mass_of: Gives the mass of an id.
    """

    def missing_mass(string: list[int]) -> float:
        quark = event[string[0]].id() - QUARKS
        antiquark = -event[string[-1]].id() - QUARKS
        return max(mass_of(mesons.id_of(quark, antiquark, PION)) - _mass(event, string), 0)

    def keeps_flavors(pair: _Pair) -> bool:
        return bool(event[pair.first[-1]].idAbs() == event[pair.second[0]].idAbs())

    def distance(pair: _Pair) -> float:
        return _mass(event, [pair.first[-1], pair.second[0]])

    while light := [string for string in strings if missing_mass(string)]:
        pairs = [_Pair(*two) for two in permutations(strings, 2) if any(s in light for s in two)]
        needed = sum(_mass(event, string) + missing_mass(string) for string in strings)
        has_room = needed < _mass(event, list(chain(*strings)))
        choices = list(filter(keeps_flavors, pairs)) or ([] if has_room else pairs)
        if not choices:
            break
        chosen = min(choices, key=distance)
        strings = [string for string in strings if string not in chosen]
        strings.append(chosen.first + chosen.second)
    return strings


def _mass(event: "Event", places: list[int]) -> float:
    total = event[places[0]].p()
    for place in places[1:]:
        total += event[place].p()
    return float(total.mCalc())
