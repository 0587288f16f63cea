"""Keep an event's starting scales with its particles, when those are added, moved or decayed.

Pythia reads them in two forms. A file of version 1 has a line ``# 80.0 45.2``, with a number for
each final particle, and Pythia stops reading at one that is too short. Later versions have a tag
``<scales pt_clust_4="45.2">``, whose names end in a particle's place, counted from 1.
"""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base.arrays import BoolArray
from qvps_qiskit.events.record import FINAL, SPLIT, flat_columns
from qvps_qiskit.exports.listing import Listing

SCALES_LINE = r"(?m)^[ \t]*#((?:[ \t]+[-+]?\.?\d[-+.\deE]*)+)[ \t]*$"
_LINE = re.compile(SCALES_LINE.encode())
_TAG = re.compile(rb"<scales\s[^<>]*>")
_ATTRIBUTE = re.compile(rb"""(\s+[A-Za-z_]+_)(\d+)(\s*=\s*["'][^"']*["'])""")
_VERSION_ONE = re.compile(rb"""<LesHouchesEvents[^<>]*?version=["']1\.0""")
#: With this, Pythia chooses a particle's scale itself.
_NO_SCALE = b"-1"


def has_scale_lines(opening: bytes) -> bool:
    """Tell whether Pythia looks for a file's scales in lines, and not in tags."""
    return bool(_VERSION_ONE.search(opening))


def with_products(text: bytes, was_final: BoolArray, is_final: BoolArray) -> bytes:
    """Return the text after an event's particles, when products of decays have been appended."""
    scales = _line_scales(text, np.flatnonzero(was_final).tolist())
    if not scales:
        return text
    places = np.flatnonzero(is_final).tolist()
    return _with_line(text, [scales.get(place, _NO_SCALE) for place in places])


def with_scales(after: pa.Array, table: pa.Table, listing: Listing, *, add_tags: bool) -> pa.Array:
    """Give each particle the scale of the input's particle from which it stems.

    Args:
        after: The text after the particles of each event.
        table: The events.
        listing: Their particles as they are written, with the column ``origin``.
        add_tags: Whether the scales of a line are also given as a tag, as the file's version rose.
    """
    has_scales = pc.match_substring_regex(after, SCALES_LINE + r"|<scales\s")
    if not pc.any(has_scales).as_py():
        return after
    starts, particles = flat_columns(table["particles"])
    was_final = np.isin(particles["status"], (FINAL, SPLIT))
    is_final = listing.columns["status"] == FINAL
    event_scales = table["hard"].combine_chunks().field("scale").to_numpy()
    texts = after.to_pylist()
    for row in np.flatnonzero(has_scales).tolist():
        own = slice(*listing.offsets[row : row + 2])
        origins = listing.columns["origin"][own].tolist()
        hard = int(listing.hard[row])
        text = _TAG.sub(lambda tag: _moved(tag[0], origins, hard), texts[row])  # noqa: B023
        scales = _line_scales(text, np.flatnonzero(was_final[starts[row] :][:hard]).tolist())
        if scales:
            places = np.flatnonzero(is_final[own]).tolist()
            new = {place: scales[origins[place]] for place in places}
            text = _with_line(text, list(new.values()))
            if add_tags:
                # Pythia takes the highest of a tag's scales for that of the event.
                text += _tag({0: b"%r" % float(event_scales[row])} | new)
        texts[row] = text
    return pa.array(texts, after.type)


def _line_scales(text: bytes, final_places: Sequence[int]) -> dict[int, bytes]:
    """Return the scale of each final particle by its place, if a line has just so many numbers."""
    line = _LINE.search(text)
    numbers = line[1].split() if line else []
    if len(numbers) != len(final_places):
        return {}
    return dict(zip(final_places, numbers, strict=True))


def _with_line(text: bytes, scales: Sequence[bytes]) -> bytes:
    return _LINE.sub(b"# " + b" ".join(scales), text, count=1)


def _tag(scales: dict[int, bytes]) -> bytes:
    attributes = (b' pt_start_%d="%s"' % (place + 1, scale) for place, scale in scales.items())
    return b"<scales%s></scales>\n" % b"".join(attributes)


def _moved(tag: bytes, origins: Sequence[int], hard: int) -> bytes:
    """Repeat each attribute for the particles that stem from the one which it names."""

    def repeated(found: re.Match[bytes]) -> bytes:
        origin = int(found[2]) - 1
        if not 0 <= origin < hard:
            return found[0]
        places = [place for place, own in enumerate(origins) if own == origin]
        return b"".join(b"%s%d%s" % (found[1], place + 1, found[3]) for place in places)

    return _ATTRIBUTE.sub(repeated, tag)
