"""Colour tags for events that come without any, as Sherpa writes them. Pythia needs them."""

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import BoolArray, IntArray, owners_of
from qvps_qiskit.events.record import FINAL, SPLIT, flat_columns
from qvps_qiskit.exports.listing import INCOMING
from qvps_qiskit.formats.columns import with_column, with_field

_LAST_QUARK = 6
_GLUON = 21
_TAG = 501


def with_colors(table: pa.Table) -> pa.Table:
    """Tag the hard partons of untagged events whose colour can flow in only one way.

    Those have one quark line and at most one gluon. Nothing is guessed for any other event.
    """
    hard = table["hard"].combine_chunks()
    offsets, columns = flat_columns(hard.field("particles"))
    event = owners_of(offsets)
    starts, particles = flat_columns(table["particles"])
    status = particles["status"][starts[event] + np.arange(len(event)) - offsets[event]]

    def in_event(chosen: BoolArray) -> IntArray:
        """Return, for each particle, how many of its event are ``chosen``."""
        return np.bincount(event[chosen], minlength=len(table))[event]

    # An incoming quark counts as an outgoing antiquark.
    incoming = status == INCOMING
    crossed = np.where(incoming, -columns["pdg_id"], columns["pdg_id"])
    quark = (crossed > 0) & (crossed <= _LAST_QUARK)
    antiquark = (crossed < 0) & (crossed >= -_LAST_QUARK)
    gluon = np.abs(crossed) == _GLUON
    tagged = (columns["color"] != 0) | (columns["anticolor"] != 0)
    inner = (quark | antiquark | gluon) & ~np.isin(status, (INCOMING, FINAL, SPLIT))
    unique = (in_event(quark) == 1) & (in_event(antiquark) == 1) & (in_event(gluon) <= 1)
    unique &= in_event(tagged | inner) == 0
    if not unique.any():
        return table

    color = np.select([quark, gluon], [_TAG, _TAG + 1], 0)
    anticolor = np.select([gluon, antiquark], [_TAG, _TAG + in_event(gluon)], 0)
    tags = {
        "color": np.where(incoming, anticolor, color),
        "anticolor": np.where(incoming, color, anticolor),
    }
    lists = hard.field("particles")
    rows = lists.flatten()
    for name, values in tags.items():
        rows = with_field(rows, name, pa.array(np.where(unique, values, columns[name])))
    hard = with_field(hard, "particles", type(lists).from_arrays(offsets, rows, type=lists.type))
    return with_column(table, "hard", hard)
