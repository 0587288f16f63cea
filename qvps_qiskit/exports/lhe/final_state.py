"""Reduce showered events to what an LHE file holds: the hard process and the final particles.

A parton's *line* goes on through the first daughter of each splitting, up to a final particle.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qvps_qiskit.base.arrays import IntArray, offsets_of
from qvps_qiskit.events.record import FINAL, MOMENTUM, SPLIT, UNKNOWN_SPIN
from qvps_qiskit.exports.listing import Listing

_LAST_QUARK = 8
_FIRST_COLOR_TAG = 501


def without_inner_lines(listing: Listing, moved: Sequence[str] = ()) -> Listing:
    """Keep hard and final particles. The end of a parton's line takes its place and its colour.

    It brings along its id, its momentum and its values in the ``moved`` columns. The new column
    ``origin`` has the place of the hard particle from which each one stems.
    """
    columns = {name: column.copy() for name, column in listing.columns.items()}
    event = listing.event
    is_hard = listing.index < listing.hard[event]
    shower = np.flatnonzero(~is_hard)
    first_daughters = shower[::2]

    mother = np.arange(len(event))
    mother[shower] = listing.offsets[event[shower]] + columns["parent"][shower]
    next_in_line = np.arange(len(event))
    next_in_line[mother[first_daughters]] = first_daughters
    hard_ancestor = _chain_ends(mother)
    line_end = _chain_ends(next_in_line)

    _color_new_quarks(columns, listing.index, first_daughters, line_end)
    partons = np.flatnonzero(is_hard & (columns["status"] == SPLIT))
    ends = line_end[partons]
    for name in ("pdg_id", "status", "mass", *MOMENTUM, *moved):
        columns[name][partons] = columns[name][ends]
    columns["color"][partons] += columns["color"][ends]
    columns["spin"][partons] = UNKNOWN_SPIN
    for name in ("parent", "parent2"):
        columns[name] = columns[name][hard_ancestor]
    columns["origin"] = listing.index[hard_ancestor]

    keep = is_hard | (columns["status"] == FINAL)
    keep[ends] = False
    offsets = offsets_of(np.bincount(event[keep]))
    return Listing(offsets, listing.hard, {name: column[keep] for name, column in columns.items()})


def _chain_ends(links: IntArray) -> IntArray:
    """Follow each particle's ``links`` to one that links to itself, in strides that double."""
    while True:
        further = links[links]
        if (further == links).all():
            return links
        links = further


def _color_new_quarks(
    columns: dict[str, NDArray], index: IntArray, first_daughters: IntArray, line_end: IntArray
) -> None:
    """Users may give the fermions quarks' ids. Tag each new pair of those as a colour singlet."""
    second_ids = columns["pdg_id"][first_daughters + 1]
    quarks = first_daughters[(second_ids < 0) & (second_ids >= -_LAST_QUARK)]
    highest_tag = np.maximum(columns["color"], columns["anticolor"]).max()
    tags = highest_tag + _FIRST_COLOR_TAG + index[quarks]
    columns["color"][line_end[quarks]] = tags
    columns["anticolor"][line_end[quarks + 1]] = tags
