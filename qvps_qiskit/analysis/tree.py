"""One event, drawn as the trees of its showers.

Points of the picture are complex numbers x + iy, in inches.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from qvps_qiskit.base import feynman
from qvps_qiskit.base.figures import Picture, typeset
from qvps_qiskit.events.record import FINAL, SPLIT, DarkParticles
from qvps_qiskit.model.species import BOSONS, kind_of, line_of, symbol

# Inches from one splitting to the next.
_COLUMN_WIDTH = 1.5
# Inches from one final particle to the next.
_ROW_HEIGHT = 0.5
_MOST_INCHES = 60


def draw_tree(
    columns: Mapping[str, NDArray],
    splittings: int,
    dark: DarkParticles,
    names: Mapping[int, str],
    title: str,
) -> Figure:
    """Draw the dark partons of an event from left to right, with q̃ and z at each splitting.

    Args:
        columns: The event's particles, with an array ``[particle]`` for each field.
        splittings: The event's number of splittings.
        dark: The model's particles.
        names: The name with which each initial parton began, by its place among the particles.
        title: The text above the trees.
    """
    status = columns["status"]
    parent = columns["parent"]
    species, is_dark = dark.species(columns["pdg_id"])
    kind = kind_of(species)
    hard = len(status) - 2 * splittings
    roots = [i for i in range(hard) if is_dark[i] and status[i] in (FINAL, SPLIT)]
    first_daughter = {int(parent[i]): i for i in range(hard, len(status), 2)}
    ends = _line_ends(roots, first_daughter)

    leaves = len(ends) - len(first_daughter)
    width = max((end.real for end in ends.values()), default=_COLUMN_WIDTH) + 2.0
    height = _ROW_HEIGHT * leaves + 0.5
    figure = Picture(min(width, _MOST_INCHES), min(height, _MOST_INCHES))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.5, width - 0.5), ylim=(0.7 - height, 0.7))
    for parton, end in ends.items():
        if parton < hard:
            start = complex(0, end.imag)
            axes.text(-0.08, end.imag, typeset(names[parton]), ha="right", va="center")
        else:
            start = ends[int(parent[parton])]
        _draw_parton(axes, start, end, int(kind[parton]))
        if parton in first_daughter:
            scale = np.sqrt(columns["q2"][parton])
            text = rf"$\tilde q$={scale:.3g}  $z$={columns['z'][parton]:.3f}"
            axes.plot(end.real, end.imag, "ok", markersize=4)
            axes.text(end.real, end.imag + 0.09, text, ha="center", fontsize=9)
        else:
            text = f"{typeset(symbol(int(species[parton])))}  {columns['energy'][parton]:.3g} GeV"
            axes.text(end.real + 0.1, end.imag, text, va="center")
    shown = [boson for code, boson in BOSONS.items() if code in kind[list(ends)]]
    remarks = [f"{boson.symbol}: dark {boson.name}" for boson in shown]
    remarks.append(r"$\tilde q$ in GeV")
    axes.text(0, 0.45, f"{title}  ({'; '.join(remarks)})")
    axes.axis("off")
    return figure


def _line_ends(roots: Sequence[int], first_daughter: Mapping[int, int]) -> dict[int, complex]:
    """Return the point at which each parton's line ends.

    Each final parton has a row, and ends at the right edge. A parton that splits lies in the row
    of its first daughter. Its second daughter is the particle after the first.
    """
    depth = dict.fromkeys(roots, 1)
    leaves = []
    to_visit = list(reversed(roots))
    while to_visit:
        parton = to_visit.pop()
        if parton in first_daughter:
            for daughter in (first_daughter[parton] + 1, first_daughter[parton]):
                depth[daughter] = depth[parton] + 1
                to_visit.append(daughter)
        else:
            leaves.append(parton)

    right_edge = _COLUMN_WIDTH * max(depth.values(), default=1)
    ends = {leaf: complex(right_edge, -_ROW_HEIGHT * row) for row, leaf in enumerate(leaves)}
    for parton in sorted(first_daughter, reverse=True):
        ends[parton] = complex(_COLUMN_WIDTH * depth[parton], ends[first_daughter[parton]].imag)
    return ends


def _draw_parton(axes: Axes, start: complex, end: complex, kind: int) -> None:
    """Draw a line that slants down to its own row, if need be, and then runs along it."""
    if start.imag != end.imag:
        bend = complex(start.real + 0.3, end.imag)
        feynman.draw_line(axes, start, bend, feynman.STYLES[line_of(kind)])
        start = bend
    feynman.draw_line(axes, start, end, feynman.STYLES[line_of(kind)])
