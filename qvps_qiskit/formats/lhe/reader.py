"""Read a block of events token by token. This reader takes any file, and names any fault."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray, IntArray, offsets_of
from qvps_qiskit.events.lhe_batch import TEXT, Column, Info
from qvps_qiskit.formats.lhe import syntax
from qvps_qiskit.formats.lhe.syntax import TOKEN, TextFault, Token, as_lines, escape_tags, tag_of

#: A weight's name, or its place in an event's ``<weights>``.
WeightKey = str | int
_GROUP_TAGS = (b"eventgroup", b"/eventgroup")
# A tag that holds weights, and its numbers if any has Fortran's D for its exponent.
_FORTRAN_WEIGHTS = re.compile(
    rb"(<(?:wgt|weights?)\b[^<>]*+>)(?=[^<dD]*+[dD])([-+.\deEdD\s]++)(?=<)"
)
_FORTRAN_D = re.compile(rb"(?<=[\d.])[dD]")
_PARTICLE = re.compile(rb"(?:[-+.\deEdD]++\s*+){13}")

#: An event's first line has the number of its particles, and then the columns of `Info`.
FIRST_LINE_NUMBERS = 1 + len(Info)
#: So many numbers at the start of that line are integers.
FIRST_LINE_INTEGERS = 1 + Info.WEIGHT
#: The same for a particle's line.
PARTICLE_INTEGERS = int(Column.PX)
MOTHERS = slice(Column.MOTHER1, Column.MOTHER2 + 1)
_PARTICLE_NUMBERS = len(Column)


@dataclass(frozen=True, eq=False)
class EventBlock:
    """The events of a block, up to its first fault. The arrays are those of an `LheBatch`.

    Attributes:
        keys: The columns of ``weights``: names in the order in which they appear, then places.
        fault: What is wrong after these events, if anything.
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


class _EventText(NamedTuple):
    """One event: its `Info`, its particles' `Column`, the text ``after`` them, and its ``end``."""

    info: list[float]
    rows: list[list[float]]
    weights: dict[WeightKey, float]
    after: bytes
    end: int


def read_block(data: bytes) -> EventBlock:
    """Read the text that follows ``</init>`` or an ``</event>``."""
    events = []
    texts = []
    last_end = 0
    closing_tag = None
    fault = None
    tokens = _tokens_within_limits(data)
    try:
        for token in tokens:
            tag = tag_of(token)
            _check_between_events(tag, token.start(), is_closed=closing_tag is not None)
            if tag == b"event":
                before = escape_tags(as_lines(data[last_end : token.start()]), real=_GROUP_TAGS)
                event = _read_event(data, tokens)
                events.append(event)
                texts.append((before, token["keys"].rstrip(), event.after))
                last_end = event.end
            elif tag.startswith(b"/leshouche") and closing_tag is None:
                closing_tag = token
                if b"\0" in data[token.end() :].strip(b"\0"):
                    cause = "a packed file follows the closing tag; give each run its own file"
                    raise TextFault(token.start(), cause)
    except TextFault as caught:
        fault = caught

    rest = b""
    if fault is None:
        rest_end = closing_tag.start() if closing_tag else len(data)
        rest = escape_tags(_without_group_tags(as_lines(data[last_end:rest_end])))
    weights, keys = _weight_table(events)
    return EventBlock(
        offsets=offsets_of(np.array([len(event.rows) for event in events], dtype=np.intp)),
        rows=np.array([row for event in events for row in event.rows]).reshape(-1, len(Column)),
        text=pa.array(texts, TEXT),
        info=np.array([event.info for event in events]).reshape(-1, len(Info)),
        weights=weights,
        keys=keys,
        fault=fault,
        rest=rest,
        after=escape_tags(as_lines(data[closing_tag.end() :])) if closing_tag else None,
    )


def _check_between_events(tag: bytes, offset: int, *, is_closed: bool) -> None:
    """Raise a fault if a tag may not stand outside an event, or after the file's closing tag."""
    if tag == b"event" and is_closed:
        raise TextFault(offset, "an event follows the closing tag; give each run its own file")
    if tag == b"/event":
        raise TextFault(offset, "</event> closes no event; an <event> tag is lost or damaged")
    if tag == b"init":
        raise TextFault(offset, "a second <init> block; give each run its own file")


def _weight_table(events: list[_EventText]) -> tuple[FloatArray, list[WeightKey]]:
    """Return the ``weights`` and the ``keys`` of a `EventBlock`."""
    found = dict.fromkeys(key for event in events for key in event.weights)
    names = [key for key in found if isinstance(key, str)]
    places = sorted(key for key in found if isinstance(key, int))
    keys: list[WeightKey] = [*names, *places]
    rows = [[event.weights.get(key, np.nan) for key in keys] for event in events]
    return np.array(rows).reshape(len(events), len(keys)), keys


def _without_group_tags(text: bytes) -> bytes:
    """The writer closes the last group, as it must where a run ends inside one."""
    return as_lines(TOKEN.sub(lambda t: b"" if tag_of(t) in _GROUP_TAGS else t[0], text))


def _tokens_within_limits(data: bytes) -> Iterator[Token]:
    """Yield the tokens up to the first line or event that is too long, and then raise its fault."""
    long_line = syntax.long_line(data)
    limit = limits.LHE_EVENT_BYTES
    start = 0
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


def _read_event(data: bytes, tokens: Iterator[Token]) -> _EventText:
    """Read from after ``<event>`` through ``</event>``."""
    comments: list[bytes] = []
    rows = []
    try:
        line = syntax.next_content(tokens, comments, "the event's first line", len(data))
        size, info = _read_first_line(line)
        for _ in range(size):
            line = syntax.next_content(tokens, comments, "a particle", len(data))
            rows.append(_read_particle(line, size))
        weights, end_tag = _read_weights(tokens, len(data))
    except TextFault as fault:
        fault.in_event = True
        raise
    after = escape_tags(b"".join(comments) + as_lines(data[line.end() : end_tag.start()]))
    # Few programs can read a weight with Fortran's D for its exponent.
    after = _FORTRAN_WEIGHTS.sub(lambda found: found[1] + _FORTRAN_D.sub(b"E", found[2]), after)
    return _EventText(info, rows, weights, after, end_tag.end())


def _read_first_line(line: Token) -> tuple[int, list[float]]:
    """Return an event's number of particles, and its `Info`."""
    size, *info = syntax.parse_numbers(
        line,
        "the event's first line",
        FIRST_LINE_NUMBERS,
        integers=range(FIRST_LINE_INTEGERS),
        weight=1 + Info.WEIGHT,
    )
    if not 1 <= size <= limits.LHE_PARTICLES:
        cause = f"{size:.0f} particles are not between 1 and the limit of {limits.LHE_PARTICLES}"
        raise TextFault(line.start(), cause)
    return int(size), info


def _read_particle(line: Token, size: int) -> list[float]:
    """Return the numbers of one of an event's ``size`` particles."""
    row = syntax.parse_numbers(
        line, "a particle", _PARTICLE_NUMBERS, integers=range(PARTICLE_INTEGERS)
    )
    first, second = row[MOTHERS]
    if not (0 <= first <= size and 0 <= second <= size):
        raise TextFault(line.start(), f"a mother is not among the event's {size} particles")
    return row


def _read_weights(tokens: Iterator[Token], end: int) -> tuple[dict[WeightKey, float], Token]:
    """Read to the end of the event. Return its weights, and the tag ``</event>``."""
    weights: dict[WeightKey, float] = {}
    last_tag = None
    # The weight whose tag has been read, and whose number has not.
    name = None
    next_place = 0
    while True:
        token = syntax.next_content(tokens, [], "</event>", end)
        tag = tag_of(token)
        offset = token.start()
        if tag == b"/event":
            return weights, token
        if tag == b"event":
            raise TextFault(offset, "the next event starts before </event>")
        if tag:
            last_tag = tag
            name = syntax.weight_name(token) if tag in (b"wgt", b"weight") else None
            if name in weights:
                cause = f"the weight {syntax.excerpt(name.encode())} is given twice"
                raise TextFault(offset, cause)
            if name is not None:
                weights[name] = np.nan
        elif name is not None:
            weights[name] = syntax.parse_number(token[0].split()[0], offset, weight=True)
            name = None
        elif last_tag == b"weights":
            for word in token[0].split():
                weights[next_place] = syntax.parse_number(word, offset, weight=True)
                next_place += 1
        elif last_tag is None and _PARTICLE.fullmatch(token[0]):
            raise TextFault(offset, "there are more particles than the event's first line states")
        if len(weights) > limits.LHE_WEIGHTS:
            cause = f"there are more weights than the limit of {limits.LHE_WEIGHTS}"
            raise TextFault(offset, cause)
