"""How the exact schedule cuts its lines into windows.

A line is first cut into *segments*, at each candidate that is blind to flavour and at the height to
which that would take the line. A line without such candidates is one segment. Each segment is then
cut into windows of equal Sudakov exponent, from its top. Blind candidates and windows, in the order
of falling height, are the line's *levels*.
"""

from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray, offsets_of, owners_of
from qvps_qiskit.model.kernels import restart
from qvps_qiskit.model.physics import Factorized
from qvps_qiskit.model.sudakov import Sudakov


class BlindCandidates(NamedTuple):
    """Candidates that are accepted whenever they are live: each one's line, height, z and row."""

    line: IntArray
    y: FloatArray
    z: FloatArray
    row: IntArray


def draw_blind(model: Factorized, y: FloatArray, rng: np.random.Generator) -> BlindCandidates:
    """Draw a Poisson process with the true rate, for lines that start at the heights y."""
    if not model.blind:
        return BlindCandidates(np.zeros(0, dtype=np.intp), y[:0], y[:0], model.blind.numbers)
    table = model.blind_table
    top = table.exponent(y)
    line = np.repeat(np.arange(len(y)), rng.poisson(top / model.physics.flavors))
    # Rounding in the tables must not lift a candidate above the start of its line.
    heights = np.minimum(table.height(top[line] * rng.random(len(line))), y[line])
    row, z = table.draw(heights, rng.random(len(line)))
    return BlindCandidates(line, heights, z, row)


class Place(NamedTuple):
    """Windows, each as its segment and its number there. −1 is the level above the first."""

    segment: IntArray
    window: IntArray


class Segments:
    """The segments of many lines, in order.

    Attributes:
        line: Each segment's line.
        bottom: The Sudakov exponent at which it ends.
        at_candidate: The segment that begins at each blind candidate.
        at_restart: The one that begins where that candidate's line would restart.
    """

    def __init__(self, table: Sudakov, span: float, y: FloatArray, blind: BlindCandidates) -> None:
        """The lines start at the heights y, and a window holds the exponent ``span``."""
        line = np.concatenate([np.arange(len(y)), blind.line, blind.line])
        heights = np.concatenate([y, blind.y, restart(blind.y, blind.z)])
        # NumPy sorts complex numbers by their real parts, and then by their imaginary parts.
        keys = line - 1j * heights
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        self.line = line[order]
        self.at_candidate, self.at_restart = np.argsort(order)[len(y) :].reshape(2, -1)

        self._span = span
        self._top = table.exponent(heights[order])
        goes_on = self.line[1:] == self.line[:-1]
        self.bottom = np.append(self._top[1:] * goes_on, 0.0)
        self._counts = np.ceil((self._top - self.bottom) / span).astype(np.int32)

        # Levels are first numbered over all lines, which is how chains are numbered too.
        candidates = np.zeros(len(order), dtype=np.int32)
        candidates[self.at_candidate] = 1
        starts = offsets_of(candidates + self._counts)[:-1]
        self._first_window = starts + candidates
        self._line_start = starts[np.searchsorted(self.line, self.line)]

    def windows(self) -> Place:
        """Return all windows."""
        offsets = offsets_of(self._counts)
        segment = owners_of(offsets)
        return Place(segment, np.arange(len(segment)) - offsets[segment])

    def chain(self, place: Place) -> IntArray:
        """Return the numbers of some levels among those of all lines."""
        return self._first_window[place.segment] + place.window

    def level(self, place: Place) -> IntArray:
        """Return their numbers within their own lines."""
        return self.chain(place) - self._line_start[place.segment]

    def ceiling(self, place: Place) -> FloatArray:
        """Return the exponent at which each of some windows begins."""
        return self._top[place.segment] - place.window * self._span

    def floor(self, place: Place) -> FloatArray:
        """Return the exponent at which each ends."""
        below = self._top[place.segment] - (place.window + 1) * self._span
        return np.maximum(below, self.bottom[place.segment])

    def landing(self, place: Place, y: FloatArray, exponent: FloatArray) -> Place:
        """Return where lines go on that emit in some windows, and restart at y and ``exponent``."""
        below = np.searchsorted(self._keys, self.line[place.segment] - 1j * y, side="right")
        segment = np.maximum(below - 1, place.segment)
        least = np.where(segment == place.segment, place.window, 0)
        window = (self._top[segment] - exponent) // self._span
        return Place(segment, np.clip(window, least, self._counts[segment] - 1).astype(int))
