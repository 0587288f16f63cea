"""Read a block of events token by token. This reader takes any file, and names any fault."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray, IntArray, offsets_of
from qvps_qiskit.events.lhe_batch import TEXT
from qvps_qiskit.formats.lhe import syntax
from qvps_qiskit.formats.lhe.syntax import TOKEN, TextFault, Token, defused, own_lines, tag_of

#: A weight's name, or its place in an event's ``<weights>``.
WeightKey = str | int
_GROUP_TAGS = (b"eventgroup", b"/eventgroup")
_WEIGHT_VALUES = re.compile(rb"(<(?:wgt|weights?)\b[^<>]*+>)(?=[^<dD]*+[dD])([-+.\deEdD\s]++)(?=<)")
_PARTICLE = re.compile(rb"(?:[-+.\deEdD]++\s*+){13}")


@dataclass(frozen=True, eq=False)
class Block:
    """The events of a block, up to its first fault. The arrays are those of an `LheBatch`.

    Attributes:
        keys: The columns of ``weights``: names in the order in which they appear, then places.
        rest: The text after the last event, up to the closing tag.
        after: The text after the closing tag; None if there is no such tag.
    """

    offsets: IntArray
    rows: FloatArray
    text: pa.StructArray
    info: FloatArray
    weights: FloatArray
    keys: list[WeightKey]
    fault: TextFault | None = None
    rest: bytes = b""
    after: bytes | None = None


def read_block(data: bytes) -> Block:
    """Read the text that follows ``</init>`` or an ``</event>``."""
    events, start, closing, fault = [], 0, None, syntax.long_line(data)
    tokens = _within_limits(data, fault)
    try:
        for token in tokens:
            tag, at = tag_of(token), token.start()
            if tag == b"event" and closing:
                raise TextFault(at, "an event follows the closing tag; give each run its own file")
            if tag == b"event":
                before = defused(own_lines(data[start:at]), _GROUP_TAGS)
                info, rows, weights, after, start = _read_event(data, tokens)
                events.append((info, rows, weights, (before, token["keys"].rstrip(), after)))
            elif tag == b"/event":
                raise TextFault(at, "</event> closes no event; an <event> tag is lost or damaged")
            elif tag == b"init":
                raise TextFault(at, "a second <init> block; give each run its own file")
            elif tag.startswith(b"/leshouche"):
                closing = closing or token
    except TextFault as caught:
        fault = caught
    keys = sorted(dict.fromkeys(chain(*(event[2] for event in events))), key=_places_last)
    return Block(
        offsets_of(np.array([len(event[1]) for event in events], dtype=np.intp)),
        np.array([row for event in events for row in event[1]]).reshape(-1, 13),
        pa.array([event[3] for event in events], TEXT),
        np.array([event[0] for event in events]).reshape(-1, 5),
        np.array([[e[2].get(key, np.nan) for key in keys] for e in events]).reshape(
            len(events), len(keys)
        ),
        keys,
        fault,
        b""
        if fault
        else defused(_without_group_tags(own_lines(data[start : closing and closing.start()]))),
        closing and defused(own_lines(data[closing.end() :])),
    )


def _without_group_tags(text: bytes) -> bytes:
    """The writer closes the last group, as it must where a run ends inside one."""
    return own_lines(TOKEN.sub(lambda t: b"" if tag_of(t) in _GROUP_TAGS else t[0], text))


def _places_last(key: WeightKey) -> int:
    return key if isinstance(key, int) else -1


def _within_limits(data: bytes, long_line: TextFault | None) -> Iterator[Token]:
    start, limit = 0, limits.LHE_EVENT_BYTES
    for token in TOKEN.finditer(data):
        if long_line and token.end() > long_line.offset:
            break
        if token.end() - start > limit:
            cause = f"an event, with the text before it, is longer than the limit of {limit} bytes"
            raise TextFault(start + limit, cause)
        if token["tag"] and tag_of(token) == b"/event":
            start = token.end()
        yield token
    if long_line:
        raise long_line
    if len(data) - start > limit:
        raise TextFault(start + limit, f"no event ends within the limit of {limit} bytes")


def _read_event(
    data: bytes, tokens: Iterator[Token]
) -> tuple[list[float], list[list[float]], dict[WeightKey, float], bytes, int]:
    """Return an event's first line, its particles, weights and text after them, and its end."""
    notes, rows = list[bytes](), []
    try:
        token = syntax.following(tokens, notes, what := "the event's first line", len(data))
        size, *info = syntax.numbers(token, what, 6, (0, 1), weight=2)
        limit = limits.LHE_PARTICLES
        if not 1 <= size <= limit:
            cause = f"{size:.0f} particles are not between 1 and the limit of {limit}"
            raise TextFault(token.start(), cause)
        for _ in range(int(size)):
            token = syntax.following(tokens, notes, "a particle", len(data))
            rows.append(row := syntax.numbers(token, "a particle", 13, (0, 1, 2, 3, 4, 5)))
            if not (0 <= row[2] <= size and 0 <= row[3] <= size):
                cause = f"a mother is not among the event's {size:.0f} particles"
                raise TextFault(token.start(), cause)
        weights, end = _read_weights(tokens, len(data))
    except TextFault as fault:
        fault.in_event = True
        raise
    after = defused(b"".join(notes) + own_lines(data[token.end() : end.start()]))
    # Few programs can read a weight with Fortran's D for its exponent.
    after = _WEIGHT_VALUES.sub(lambda m: m[1] + re.sub(rb"(?<=[\d.])[dD]", b"E", m[2]), after)
    return info, rows, weights, after, end.end()


def _read_weights(tokens: Iterator[Token], size: int) -> tuple[dict[WeightKey, float], Token]:
    """Read to the end of the event. Return its weights, and the closing tag."""
    weights: dict[WeightKey, float] = {}
    name, listed, block = None, 0, None
    while (tag := tag_of(token := syntax.following(tokens, [], "</event>", size))) != b"/event":
        at = token.start()
        if tag == b"event":
            raise TextFault(at, "the next event starts before </event>")
        if tag:
            block, name = tag, syntax.weight_name(token) if tag in (b"wgt", b"weight") else None
            if name in weights:
                raise TextFault(at, f"the weight {syntax.shown(name.encode())} is given twice")
            if name is not None:
                weights[name] = np.nan
        elif name is not None:
            weights[name], name = syntax.number(token[0].split()[0], at, weight=True), None
        elif block == b"weights":
            for word in token[0].split():
                weights[listed], listed = syntax.number(word, at, weight=True), listed + 1
        elif block is None and _PARTICLE.fullmatch(token[0]):
            raise TextFault(at, "there are more particles than the event's first line states")
        if len(weights) > (limit := limits.LHE_WEIGHTS):
            raise TextFault(at, f"there are more weights than the limit of {limit}")
    return weights, token
