"""Add weights to the text of an LHE file, and scale those that it has."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base.arrays import FloatArray
from qvps_qiskit.events.record import list_of
from qvps_qiskit.exports.lines import format_numbers, join_columns, join_rows
from qvps_qiskit.exports.source import xml_text
from qvps_qiskit.formats.columns import with_column, with_field
from qvps_qiskit.formats.lhe import syntax
from qvps_qiskit.formats.lhe.cross_section import named_weights
from qvps_qiskit.formats.lhe.header_edits import at_header_end

# A tag that holds weights, and the text after it.
_VALUES = re.compile(rb"(?i)(<[ \t]*(?:wgt|weights?)(?![\w:.-])[^<>]*+(?<!/)>)([^<#]++)")
_NUMBER = re.compile(rb"(?<!\S)[-+]?\.?\d[-+.\deE]*+(?!\S)")
# The end of the last block of weights, unless a comment mark stands before it on its line.
_BLOCK_END = r"(?s)^(?P<head>(?:.*\n)?[^#!\n]*)(?P<tail></rwgt>.*)$"


def declare_weights(opening: bytes, group: str, notes: dict[str, str]) -> bytes:
    """Return the text before the events with a new group of weights, each with its description."""
    if not notes:
        return opening
    lines = [
        b'<weight id="%s">%s</weight>\n' % (xml_text(name), xml_text(note))
        for name, note in notes.items()
    ]
    text = b'<weightgroup name="%s">\n%s</weightgroup>\n' % (group.encode(), b"".join(lines))
    # Pythia looks for weights only in files that call themselves version 3.
    opening = re.sub(rb"""(<LesHouchesEvents[^<>]*?version=["'])[12]\.0""", rb"\g<1>3.0", opening)
    for token in syntax.TOKEN.finditer(opening):
        if syntax.tag_of(token) == b"/initrwgt":
            return opening[: token.start()] + text + opening[token.start() :]
    return at_header_end(opening, b"<initrwgt>\n%s</initrwgt>\n" % text)


def with_weights_added(
    after: pa.Array | None, names: Sequence[str], weights: FloatArray
) -> pa.Array:
    """Return the text ``after`` each event's particles, with ``weights[event, name]`` in it."""
    if not names:
        return pa.array([b""] * len(weights), pa.large_binary()) if after is None else after
    tags = pa.array([b'<wgt id="%s">' % xml_text(name) for name in names], pa.large_binary())
    tags = tags.take(np.arange(weights.size) % len(names))
    lines = join_columns(tags, format_numbers(weights.ravel(), end=b"<"), b"/wgt>\n")
    lines = join_rows(lines, np.arange(len(weights) + 1) * len(names))
    in_own_block = join_columns(b"<rwgt>\n", lines, b"</rwgt>\n", b"" if after is None else after)
    if after is None:
        return in_own_block
    # Readers take one block an event, so ours go into the input's.
    found = pc.extract_regex(after, _BLOCK_END)
    in_inputs_block = join_columns(found.field("head"), lines, found.field("tail"))
    return pc.if_else(found.is_valid(), in_inputs_block, in_own_block)


def _scaled(text: bytes, factor: float) -> bytes:
    """Return the text after an event's particles with every weight in it multiplied."""

    def number(word: re.Match[bytes]) -> bytes:
        return b"%.12g" % (syntax.parse_number(word[0], 0, weight=True) * factor)

    return _VALUES.sub(lambda found: found[1] + _NUMBER.sub(number, found[2]), text)


def without_weights(text: pa.StructArray) -> pa.StructArray:
    """Return the text of some events without the values of their weights."""
    after = text.field("after")
    blanked = pa.array([_VALUES.sub(rb"\1", item) for item in after.to_pylist()], after.type)
    return with_field(text, "after", blanked)


def with_weights_scaled(table: pa.Table, factor: FloatArray) -> pa.Table:
    """Multiply the nominal weight, the named ones and those in the text by ``factor[event]``."""
    if "weight" in table.column_names:
        table = with_column(table, "weight", pa.array(table["weight"].to_numpy() * factor))
    weights = named_weights(table)
    if not weights.size:
        return table
    offsets = np.arange(len(table) + 1) * weights.shape[1]
    table = with_column(table, "weights", list_of(offsets, (weights * factor[:, None]).ravel()))
    if "text" in table.column_names:
        text = table["text"].combine_chunks()
        after = text.field("after")
        scaled = pa.array(map(_scaled, after.to_pylist(), factor.tolist()), after.type)
        table = with_column(table, "text", with_field(text, "after", scaled))
    return table
