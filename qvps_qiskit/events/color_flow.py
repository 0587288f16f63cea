"""Dark colour, in the limit of many colours, where it flows along lines that never mix.

A fermion carries a colour line, an antifermion an anticolour line, and a gluon one of each. Here a
line is named by the node at which it begins, and −1 stands for none.
"""

from typing import NamedTuple

import numpy as np

from qvps_qiskit.base.arrays import FloatArray, IntArray, items_of, offsets_of
from qvps_qiskit.events.forest import Branchings, Forest
from qvps_qiskit.events.lorentz import directions
from qvps_qiskit.events.starting_scales import HardPartons
from qvps_qiskit.model.species import FERMION, is_colored_boson

# No two directions are further apart than this, so any partner in the same system comes first.
_OTHER_SYSTEM = 5.0


class ColorLines(NamedTuple):
    """The colour line and the anticolour line of each node."""

    color: IntArray
    anticolor: IntArray


def hard_lines(event: IntArray, partons: HardPartons, lab_momenta: FloatArray) -> ColorLines:
    """Join the initial fermions to the antifermions one to one, the nearest pair first.

    Pairs of one system come before those of two, whose angle is taken from ``lab_momenta``. The
    line of a parton that is left over stays open. ``event`` must not decrease.
    """
    fermions = np.flatnonzero(partons.sign > 0)
    antifermions = np.flatnonzero(partons.sign < 0)
    # Every pair of a fermion and an antifermion of the same event.
    offsets = offsets_of(np.bincount(event[antifermions], minlength=event.max(initial=0) + 1))
    anti = antifermions[items_of(offsets, event[fermions])]
    fermion = fermions.repeat(np.diff(offsets)[event[fermions]])

    def distance(momenta: FloatArray) -> FloatArray:
        unit = directions(momenta)
        return ((unit[:, fermion] - unit[:, anti]) ** 2).sum(axis=0)

    together = partons.system[fermion] == partons.system[anti]
    cost = np.where(together, distance(partons.momenta), _OTHER_SYSTEM + distance(lab_momenta))
    # Rounding keeps the order of the card among partons that are equally far apart.
    order = np.lexsort((cost.round(9), event[fermion]))
    fermion = fermion[order]
    anti = anti[order]

    nodes = np.arange(len(event))
    lines = ColorLines(np.where(partons.sign > 0, nodes, -1), np.where(partons.sign < 0, nodes, -1))
    joined = np.zeros(len(event), dtype=bool)
    while len(fermion):
        nearest = np.flatnonzero(np.diff(event[fermion], prepend=-1))
        lines.anticolor[anti[nearest]] = fermion[nearest]
        joined[fermion[nearest]] = True
        joined[anti[nearest]] = True
        free = ~joined[fermion] & ~joined[anti]
        fermion = fermion[free]
        anti = anti[free]
    return lines


def follow_lines(forest: Forest, hard: ColorLines, rng: np.random.Generator) -> ColorLines:
    """Return the lines of all nodes, given those of the initial ones."""
    lines = ColorLines(np.full(forest.size, -1), np.full(forest.size, -1))
    for column, initial in zip(lines, hard, strict=True):
        column[: len(initial)] = initial
    for batch in forest.batches:
        _split(lines, batch, rng)
    return lines


def _split(lines: ColorLines, batch: Branchings, rng: np.random.Generator) -> None:
    """Give the daughters of some splittings their lines."""
    color = lines.color[batch.parents]
    anticolor = lines.anticolor[batch.parents]
    new = np.arange(batch.first.start, batch.first.stop)
    splitting = batch.splitting
    if splitting.makes_pair:
        # A gluon's pair cuts the string, and a photon's is a string of its own.
        lines.color[batch.first] = color if splitting.colored else new
        lines.anticolor[batch.second] = anticolor if splitting.colored else new
    elif not is_colored_boson(splitting.daughters[1]):
        lines.color[batch.first] = color
        lines.anticolor[batch.first] = anticolor
    else:
        # The new gluon takes over one of its parent's lines, and a new line joins the daughters.
        takes_color = color >= 0 if splitting.parent == FERMION else rng.random(len(new)) < 0.5
        lines.color[batch.second] = np.where(takes_color, color, new)
        lines.anticolor[batch.second] = np.where(takes_color, new, anticolor)
        lines.color[batch.first] = np.where(takes_color, new, color)
        lines.anticolor[batch.first] = np.where(takes_color, anticolor, new)


def color_columns(lines: ColorLines, position: IntArray, offsets: IntArray) -> dict[str, IntArray]:
    """Return the record's two columns. A line's tag is its first particle's index, plus 1.

    Args:
        lines: Those of each node.
        position: Each node's place among the particles of all events.
        offsets: Where each event's particles start.
    """
    index = np.arange(offsets[-1]) - offsets[:-1].repeat(np.diff(offsets))
    # The line −1 finds the added last entry.
    tags = np.append(index[position] + 1, 0)
    columns = {}
    for name, line in zip(("dark_color", "dark_anticolor"), lines, strict=True):
        columns[name] = np.zeros(offsets[-1], dtype=np.int32)
        columns[name][position] = tags[line]
    return columns
