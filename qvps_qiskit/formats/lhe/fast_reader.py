"""Read a block of events on arrays, if it is laid out as generators write it.

Such a block is called *plain*. The result is the same as that of `reader.read_block`. That reader
is slower, and is left every block with anything unusual or wrong in it.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, offsets_of, owners_of
from qvps_qiskit.events.lhe_batch import TEXT, Column, Info
from qvps_qiskit.formats.lhe import syntax
from qvps_qiskit.formats.lhe.reader import (
    FIRST_LINE_INTEGERS,
    FIRST_LINE_NUMBERS,
    MOTHERS,
    PARTICLE_INTEGERS,
    EventBlock,
    WeightKey,
)

# The first three letters of the tags that matter. Only their usual forms are read here.
_SIGNIFICANT = b"eve /ev ini /in hea /he slh /sl les /le wgt wei".split()
_SIGNIFICANT_CODES = np.array([int.from_bytes(s, "little") for s in _SIGNIFICANT], dtype=np.uint64)
# Eight bytes are read after every "<", even after the last.
_PADDING = b"\n" * 16
_LINE_OF_NUMBERS = r"\n[ \t\v\f]*[-+.\deEdD]"
_BYTES = pa.large_binary()
_TEXT = pa.large_string()


class _NotPlainError(Exception):
    """The block is not plain."""


def _require(condition: ArrayLike) -> None:
    """Give up on the block unless the condition holds everywhere."""
    if not np.all(condition):
        raise _NotPlainError


def read_plain_block(data: bytes) -> EventBlock | None:
    """Return the events, or None if the block is not plain."""
    try:
        _require(data.startswith(b"\n") and data.endswith(b"</event>"))
        _require(len(data) <= limits.LHE_EVENT_BYTES and not syntax.long_line(data))
        return _Scan(data).block()
    except _NotPlainError:
        return None


class _EventLines(NamedTuple):
    """For each event, the lines of ``<event>``, of what follows its particles, and of its end."""

    first: IntArray
    tail: IntArray
    last: IntArray


class _Scan:
    """The places of a block's line ends and tags. Line 0 is the rest of the line before it."""

    def __init__(self, data: bytes) -> None:
        self._data = data + _PADDING
        letters = np.frombuffer(self._data, np.uint8)
        self._line_ends = np.flatnonzero(letters[: len(data) + 1] == ord("\n"))
        # For each tag: the places of its < and its >, its line, and the eight bytes after the <.
        self._opens = np.flatnonzero(letters == ord("<"))
        self._closes = np.flatnonzero(letters == ord(">"))
        self._line = np.searchsorted(self._line_ends, self._opens)
        self._codes = _eight_bytes_at(self._data, self._opens + 1)

        # Each < is followed by its own > on the same line, so neither stands in a text.
        _require(len(self._opens) == len(self._closes))
        _require(self._opens < self._closes)
        _require(self._closes[:-1] < self._opens[1:])
        _require(self._closes < self._line_ends[self._line])
        if b"#" in data:
            has_comment = np.zeros(len(self._line_ends) + 1, dtype=bool)
            marks = np.flatnonzero(letters == ord("#"))
            has_comment[np.searchsorted(self._line_ends, marks)] = True
            _require(~has_comment[self._line])

    def block(self) -> EventBlock:
        """Read the events."""
        is_start = self._starts_with(b"event>") | self._starts_with(b"event ")
        is_end = self._starts_with(b"/event>")
        is_named_weight = self._starts_with(b"wgt ")
        is_weight_list = self._starts_with(b"weights>")
        is_weight = is_named_weight | is_weight_list
        is_group = self._starts_with(b"eventgro") | self._starts_with(b"/eventgr")
        _require_harmless(self._codes[~(is_start | is_end | is_weight | is_group)])

        first = self._line[is_start]
        last = self._line[is_end]
        _require(len(first) == len(last))
        _require(first + 2 < last)
        _require(last[:-1] < first[1:])
        self._require_alone_on_line(is_start)
        self._require_alone_on_line(is_end)

        sizes, info = self._first_lines(first + 1)
        lines = _EventLines(first, first + 2 + sizes, last)
        _require(lines.tail <= last)
        offsets = offsets_of(sizes)
        rows = self._particles(first + 2, offsets)
        self._require_no_further_particle(lines.tail)

        event_of_tag = np.searchsorted(last, self._line)
        is_in_event = self._line >= first[event_of_tag]
        _require(is_in_event[is_weight])
        _require(~is_in_event[is_group])
        if is_group.any():
            are_groups = pc.match_substring_regex(self._tags(is_group), r"^</?eventgroup[ >]")
            _require(pc.all(are_groups).as_py())

        weights, keys = self._weights(
            np.flatnonzero(is_named_weight),
            np.flatnonzero(is_weight_list),
            event_of_tag,
            len(first),
        )
        return EventBlock(offsets, rows, self._carried_text(is_start, lines), info, weights, keys)

    def _starts_with(self, name: bytes) -> BoolArray:
        """Tell which tags have these bytes, at most eight, after their ``<``."""
        mask = np.uint64(2 ** (8 * len(name)) - 1)
        return self._codes & mask == int.from_bytes(name, "little")

    def _spans(self, start: IntArray, stop: IntArray, kind: pa.DataType = _TEXT) -> pa.Array:
        """Return the text of spans that follow one another without overlap."""
        # Arrow's strings must touch, so the gaps become strings too, and are then left out.
        offsets = np.append(np.stack([start, stop], axis=1), len(self._data)).astype(np.int64)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self._data)]
        spans_and_gaps = pa.Array.from_buffers(kind, len(offsets) - 1, buffers)
        return spans_and_gaps.take(np.arange(0, len(spans_and_gaps), 2))

    def _lines(self, first: IntArray, last: IntArray, kind: pa.DataType = _TEXT) -> pa.Array:
        """Return the text from each ``first`` line through the ``last``."""
        return self._spans(self._line_ends[first - 1] + 1, self._line_ends[last] + 1, kind)

    def _tags(self, chosen: BoolArray | IntArray) -> pa.Array:
        """Return some tags, from ``<`` through ``>``."""
        return self._spans(self._opens[chosen], self._closes[chosen] + 1, _BYTES)

    def _contents(self, tags: IntArray) -> pa.Array:
        """Return the text between each of some tags and the next tag."""
        return self._spans(self._closes[tags] + 1, self._opens[tags + 1])

    def _table(self, lines: IntArray, width: int, integers: int) -> FloatArray:
        """Return ``[line, width]``: the numbers of lines that start with so many ``integers``."""
        values, counts = _numbers(self._lines(lines, lines), fortran=True)
        _require(counts == width)
        table = values.reshape(-1, width)
        leading = table[:, :integers]
        _require((np.abs(leading) < 2**31) & (leading == np.rint(leading)))
        return table

    def _first_lines(self, lines: IntArray) -> tuple[IntArray, FloatArray]:
        """Return each event's number of particles, and ``[event, Info]``."""
        table = self._table(lines, FIRST_LINE_NUMBERS, FIRST_LINE_INTEGERS)
        sizes = table[:, 0].astype(np.intp)
        info = table[:, 1:]
        _require((sizes >= 1) & (sizes <= limits.LHE_PARTICLES))
        _require(np.abs(info[:, Info.SCALE :]) < syntax.LARGEST)
        info[:, Info.WEIGHT] = _as_weights(info[:, Info.WEIGHT])
        return sizes, info

    def _particles(self, first_lines: IntArray, offsets: IntArray) -> FloatArray:
        """Return ``[particle, Column]``, given the line of each event's first particle."""
        event = owners_of(offsets)
        lines = (first_lines - offsets[:-1])[event] + np.arange(len(event))
        rows = self._table(lines, len(Column), PARTICLE_INTEGERS)
        mothers = rows[:, MOTHERS]
        _require((mothers >= 0) & (mothers <= np.diff(offsets)[event, None]))
        _require(np.abs(rows) < syntax.LARGEST)
        return rows

    def _require_alone_on_line(self, tags: BoolArray) -> None:
        lines = self._line[tags]
        lengths = pc.binary_length(pc.ascii_trim(self._lines(lines, lines), " \t\n")).to_numpy()
        _require(lengths == self._closes[tags] + 1 - self._opens[tags])

    def _require_no_further_particle(self, tail: IntArray) -> None:
        """A line of numbers between the particles and the next tag could be one particle more."""
        next_tag = self._opens[np.searchsorted(self._line, tail)]
        between = self._spans(self._line_ends[tail - 1], next_tag, _BYTES)
        _require(not pc.any(pc.match_substring_regex(between, _LINE_OF_NUMBERS)).as_py())

    def _carried_text(self, is_start: BoolArray, lines: _EventLines) -> pa.StructArray:
        """Return the `TEXT` of each event."""
        before = self._lines(np.append(1, lines.last[:-1] + 1), lines.first - 1, _BYTES)
        attributes = self._spans(self._opens[is_start] + len(b"<event"), self._closes[is_start])
        attributes = pc.ascii_rtrim_whitespace(attributes).view(_BYTES)
        after = self._lines(lines.tail, lines.last - 1, _BYTES)
        return pa.StructArray.from_arrays([before, attributes, after], fields=TEXT)

    def _weights(
        self, named: IntArray, lists: IntArray, event_of_tag: IntArray, events: int
    ) -> tuple[FloatArray, list[WeightKey]]:
        """Return the ``weights`` and ``keys`` of a block, from ``<wgt>`` and ``<weights>``."""
        _require(self._starts_with(b"/wgt>")[named + 1])
        _require(self._starts_with(b"/weights")[lists + 1])
        # All events have much the same tags, so each different one is parsed once.
        tags = pc.dictionary_encode(self._tags(named))
        names = [_weight_name(tag) for tag in tags.dictionary.to_pylist()]
        _require(len(set(names)) == len(names))
        named_values = _floats(pc.ascii_trim_whitespace(self._contents(named)))
        listed_values, counts = _numbers(self._contents(lists))
        keys: list[WeightKey] = [*names, *range(counts.max(initial=0))]
        _require(len(keys) <= limits.LHE_WEIGHTS)

        # A cell is a place in the flattened table. No event may fill one twice.
        named_cells = event_of_tag[named] * len(keys) + tags.indices.to_numpy()
        list_starts = event_of_tag[lists] * len(keys) + len(names)
        listed_cells = np.repeat(list_starts - offsets_of(counts)[:-1], counts)
        listed_cells += np.arange(len(listed_values))
        cells = np.concatenate([named_cells, listed_cells])
        _require(np.bincount(cells) <= 1)
        weights = np.full(events * len(keys), np.nan)
        weights[cells] = _as_weights(np.concatenate([named_values, listed_values]))
        return weights.reshape(events, len(keys)), keys


def _eight_bytes_at(data: bytes, places: IntArray) -> NDArray[np.uint64]:
    """Return the bytes at each place as one integer, so that a single comparison tests a name.

    The first byte is the lowest.
    """
    overlapping = np.ndarray(len(data) - 8, "<u8", data, strides=(1,))
    return overlapping[places]


def _require_harmless(codes: NDArray[np.uint64]) -> None:
    """Require that tags start with a letter or a slash, and are like none that matters."""
    # This bit turns an ASCII letter to lower case.
    three_letters = (codes | np.uint64(0x202020)) & np.uint64(0xFFFFFF)
    _require(~np.isin(three_letters, _SIGNIFICANT_CODES))
    first = three_letters & np.uint64(0xFF)
    _require(((first >= ord("a")) & (first <= ord("z"))) | (first == ord("/")))


def _weight_name(tag: bytes) -> str:
    token = syntax.TOKEN.fullmatch(tag)
    name = syntax.weight_name(token) if token else None
    if name is None:
        raise _NotPlainError
    return name


def _as_weights(values: FloatArray) -> FloatArray:
    """Turn what a generator failed at into NaN."""
    return np.where(np.abs(values) < syntax.LARGEST, values, np.nan)


def _numbers(texts: pa.Array, *, fortran: bool = False) -> tuple[FloatArray, IntArray]:
    """Return the numbers in some texts, and how many each has."""
    words = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(texts))
    return _floats(words.flatten(), fortran=fortran), words.value_lengths().to_numpy()


def _floats(words: pa.Array, *, fortran: bool = False) -> FloatArray:
    try:
        return pc.cast(words, pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    except (pa.ArrowInvalid, UnicodeDecodeError):
        _require(fortran)
        return _floats(pc.replace_substring(pc.ascii_lower(words), "d", "e"))
