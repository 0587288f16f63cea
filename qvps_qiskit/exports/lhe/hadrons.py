"""Put hadrons in the place of their strings' partons, in the particle lists of LHE events.

Tags such as ``<scales>`` name particles by their place. So hadrons fill the places that become
free, and all other particles stay where they are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvps_qiskit.base.arrays import offsets_of
from qvps_qiskit.exports.listing import INCOMING, Listing


class String(NamedTuple):
    """The places of a string's ``partons`` in their event, and the numbers of its ``hadrons``."""

    partons: list[int]
    hadrons: list[int]


@dataclass(frozen=True, eq=False)
class Replacement:
    """Events with hadrons for partons.

    Attributes:
        listing: Their particles.
        dissolved: The number of resonances that were left out, since their products no longer
            add up to them.
    """

    listing: Listing
    dissolved: int

    @classmethod
    def of(
        cls, listing: Listing, strings: Sequence[Sequence[String]], hadrons: Mapping[str, NDArray]
    ) -> "Replacement":
        """Replace the ``strings`` of each event. A column that the ``hadrons`` lack is 0."""
        columns = listing.columns
        mothers = list(zip(columns["parent"].tolist(), columns["parent2"].tolist(), strict=True))
        is_incoming = (columns["status"] == INCOMING).tolist()
        rows = []
        parents = []
        sizes = []
        dissolved = 0
        origins = np.zeros(len(hadrons["pdg_id"]))
        for row, of_event in enumerate(strings):
            start, end = listing.offsets[row : row + 2].tolist()
            event = _Event(mothers[start:end], is_incoming[start:end], of_event)
            entries = event.entries()
            places = {entry.number: new for new, entry in enumerate(entries) if not entry.is_hadron}
            for entry in entries:
                rows.append(entry.number + (len(mothers) if entry.is_hadron else start))
                parents.append([places.get(mother, -1) for mother in entry.mothers])
            sizes.append(len(entries))
            dissolved += len(event.dissolved)
            for string in of_event:
                origins[string.hadrons] = columns["origin"][start + string.partons[0]]

        hadrons = {**hadrons, "origin": origins}
        zeros = np.zeros(len(origins))
        joined = {
            name: np.append(column, hadrons.get(name, zeros).astype(column.dtype))[rows]
            for name, column in columns.items()
        }
        joined["parent"], joined["parent2"] = np.array(parents).T
        return cls(Listing(offsets_of(np.array(sizes)), listing.hard, joined), dissolved)


class _Entry(NamedTuple):
    """A hadron's ``number`` or another particle's old place, and the old places of its mothers."""

    is_hadron: bool
    number: int
    mothers: tuple[int, int]


class _Event:
    """One event. A resonance is ``dissolved`` if it shares momentum with what lies outside it."""

    def __init__(
        self, mothers: list[tuple[int, int]], is_incoming: list[bool], strings: Sequence[String]
    ) -> None:
        self._mothers = mothers
        self._is_incoming = is_incoming
        self._strings = strings
        groups = [string.partons for string in strings]
        # The recoil of a string with one hadron is shared by all.
        if any(len(string.hadrons) == 1 for string in strings):
            groups = [[place for group in groups for place in group]]
        self.dissolved: set[int] = set()
        for group in groups:
            lines = [self._resonances_above(place) for place in group]
            self.dissolved |= set.union(*lines) - set.intersection(*lines)

    def entries(self) -> list[_Entry]:
        """Return the new list of particles. No hadron comes before its mothers."""
        waiting = [
            _Entry(True, hadron, self._remaining_mothers(string.partons[0]))
            for string in self._strings
            for hadron in string.hadrons
        ]
        free = self.dissolved.union(*(string.partons for string in self._strings))
        entries = []
        for place in range(len(self._mothers)):
            if place not in free:
                entries.append(_Entry(False, place, self._remaining_mothers(place)))
                continue
            hadron = next((entry for entry in waiting if max(entry.mothers) < place), None)
            if hadron is not None:
                waiting.remove(hadron)
                entries.append(hadron)
        return entries + waiting

    def _resonances_above(self, place: int) -> set[int]:
        found = set()
        mother = self._mothers[place][0]
        while mother >= 0 and not self._is_incoming[mother] and mother not in found:
            found.add(mother)
            mother = self._mothers[mother][0]
        return found

    def _remaining_mothers(self, place: int) -> tuple[int, int]:
        mothers = self._mothers[place]
        for _ in self.dissolved:
            if mothers[0] in self.dissolved:
                mothers = self._mothers[mothers[0]]
        return mothers
