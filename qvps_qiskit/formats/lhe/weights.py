"""Add weights to the text of an LHE file, and scale those that it has."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.events.record import list_of
from qvps_qiskit.formats.cross_section import named_weights
from qvps_qiskit.formats.lhe import syntax
from qvps_qiskit.formats.lhe.frame import at_header_end
from qvps_qiskit.formats.lines import gathered, joined, words
from qvps_qiskit.formats.source import xml_text

_VALUES = re.compile(rb"(?i)(<[ \t]*(?:wgt|weights?)(?![\w:.-])[^<>]*+(?<!/)>)([^<#]++)")
_NUMBER = re.compile(rb"(?<!\S)[-+]?\.?\d[-+.\deE]*+(?!\S)")
# The end of the last block of weights, unless a comment mark stands before it on its line.
_BLOCK_END = r"(?s)^(?P<head>(?:.*\n)?[^#!\n]*)(?P<tail></rwgt>.*)$"


def declared(opening: bytes, group: str, notes: dict[str, str]) -> bytes:
    """Return the text before the events with a new group of weights, each with its description."""
    if not notes:
        return opening
    lines = (b'<weight id="%s">%s</weight>\n' % (*map(xml_text, item),) for item in notes.items())
    text = b'<weightgroup name="%s">\n%s</weightgroup>\n' % (group.encode(), b"".join(lines))
    # Pythia looks for weights only in files that call themselves version 3.
    opening = re.sub(rb"""(<LesHouchesEvents[^<>]*?version=["'])[12]\.0""", rb"\g<1>3.0", opening)
    for token in syntax.TOKEN.finditer(opening):
        if syntax.tag_of(token) == b"/initrwgt":
            return opening[: token.start()] + text + opening[token.start() :]
    return at_header_end(opening, b"<initrwgt>\n%s</initrwgt>\n" % text)


def added(after: pa.Array | None, names: Sequence[str], weights: FloatArray) -> pa.Array:
    """Return the text ``after`` each event's particles, with ``weights[event, name]`` in it."""
    if not names:
        return pa.array([b""] * len(weights), pa.large_binary()) if after is None else after
    tags = pa.array([b'<wgt id="%s">' % xml_text(name) for name in names], pa.large_binary())
    tags = tags.take(np.arange(weights.size) % len(names))
    lines = joined(tags, words(weights.ravel(), end=b"<"), b"/wgt>\n")
    lines = gathered(lines, np.arange(len(weights) + 1) * len(names))
    alone = joined(b"<rwgt>\n", lines, b"</rwgt>\n", b"" if after is None else after)
    if after is None:
        return alone
    # Readers take one block an event, so ours go into the input's.
    found = pc.extract_regex(after, _BLOCK_END)
    return pc.if_else(found.is_valid(), joined(found.field(0), lines, found.field(1)), alone)


def _scaled(text: bytes, factor: float) -> bytes:
    def number(word: re.Match[bytes]) -> bytes:
        return b"%.12g" % (syntax.parse_number(word[0], 0, weight=True) * factor)

    return _VALUES.sub(lambda found: found[1] + _NUMBER.sub(number, found[2]), text)


def with_column(table: pa.Table, name: str, values: pa.Array) -> pa.Table:
    """Return the table with other values in a column."""
    return table.set_column(table.column_names.index(name), table.field(name), values)


def with_weights_scaled(table: pa.Table, factor: FloatArray) -> pa.Table:
    """Multiply each event's weights: the nominal one, the named ones, and those in its text."""
    if "weight" in table.column_names:
        table = with_column(table, "weight", pa.array(table["weight"].to_numpy() * factor))
    if "weights" not in table.column_names or not (weights := named_weights(table)).size:
        return table
    offsets = np.arange(len(table) + 1) * weights.shape[1]
    table = with_column(table, "weights", list_of(offsets, (weights * factor[:, None]).ravel()))
    if "text" in table.column_names:
        *rest, after = (text := table["text"].combine_chunks()).flatten()
        after = pa.array(map(_scaled, after.to_pylist(), factor.tolist()), after.type)
        table = with_column(
            table, "text", pa.StructArray.from_arrays([*rest, after], fields=list(text.type))
        )
    return table
