"""Read a block of events on arrays, if it is laid out as generators write it.

The result is that of `lhe_reader.read_block`, to which anything unusual or wrong is left.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray, offsets_of, owners_of
from qvps_qiskit.events.lhe_batch import TEXT
from qvps_qiskit.formats.lhe import syntax
from qvps_qiskit.formats.lhe.reader import Block, WeightKey

# Tags that begin so may need care, unless they are in one of the forms that are read here.
_DELICATE = (
    b"eve",
    b"/ev",
    b"ini",
    b"/in",
    b"hea",
    b"/he",
    b"slh",
    b"/sl",
    b"les",
    b"/le",
    b"wgt",
    b"wei",
)
_CAREFUL_START = np.array([int.from_bytes(start, "little") for start in _DELICATE], dtype=np.uint64)
_PADDING = b"\n" * 16


class _DeclinedError(Exception):
    """The block needs the careful reader."""


def _require(condition: Any) -> None:
    if not np.all(condition):
        raise _DeclinedError


def read_plain_block(data: bytes) -> Block | None:
    """Return the events, or None if the block is not plain."""
    try:
        _require(data.startswith(b"\n") and data.endswith(b"</event>"))
        _require(len(data) <= limits.LHE_EVENT_BYTES and not syntax.long_line(data))
        return _Scan(data).block()
    except _DeclinedError:
        return None


class _Scan:
    """The places of a block's line ends and tags."""

    def __init__(self, data: bytes) -> None:
        self._data = data + _PADDING
        self._bytes = np.frombuffer(self._data, np.uint8)
        self._ends = np.flatnonzero(self._bytes[: len(data) + 1] == ord("\n"))
        self._opens, self._shuts = (np.flatnonzero(self._bytes == ord(sign)) for sign in "<>")
        # Each < is followed by its own >, so that neither stands in a text or an attribute.
        _require(len(self._opens) == len(self._shuts))
        _require((self._opens < self._shuts).all() and (self._shuts[:-1] < self._opens[1:]).all())
        words = np.ndarray(len(data) + 8, "<u8", self._data, strides=(1,))
        self._words = words[self._opens + 1]
        self._line = np.searchsorted(self._ends, self._opens)
        if b"#" in data:
            noted = np.zeros(len(self._ends) + 1, dtype=bool)
            noted[np.searchsorted(self._ends, np.flatnonzero(self._bytes == ord("#")))] = True
            _require(~noted[self._line])
        _require(self._shuts < self._ends[self._line])

    def _tags(self, *starts: bytes) -> BoolArray:
        masks = ((2 ** (8 * len(start)) - 1, int.from_bytes(start, "little")) for start in starts)
        return np.any([self._words & np.uint64(mask) == value for mask, value in masks], axis=0)

    def _spans(self, start: IntArray, stop: IntArray, kind: Any = None) -> pa.Array:
        """Return the text of spans that follow one another without overlap."""
        offsets = np.append(np.stack([start, stop], axis=1), len(self._data)).astype(np.int64)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self._data)]
        every = pa.Array.from_buffers(kind or pa.large_string(), len(offsets) - 1, buffers)
        return every.take(np.arange(0, len(every), 2))

    def _lines(self, first: IntArray, last: IntArray, kind: Any = None) -> pa.Array:
        return self._spans(self._ends[first - 1] + 1, self._ends[last] + 1, kind)

    def _table(self, lines: IntArray, width: int, whole: int) -> FloatArray:
        """Return the numbers of some lines, of which the first ``whole`` are integers."""
        values, counts = _numbers(self._lines(lines, lines), fortran=True)
        _require(counts == width)
        table = values.reshape(-1, width)
        integers = table[:, :whole]
        _require((np.abs(integers) < 2**31) & (integers == np.rint(integers)))
        return table

    def block(self) -> Block:
        begins, ends = self._tags(b"event>", b"event "), self._tags(b"/event>")
        named, listed = self._tags(b"wgt "), self._tags(b"weights>")
        grouping = self._tags(b"eventgro", b"/eventgr")
        others = self._words[~(begins | ends | named | listed | grouping)] | np.uint64(0x202020)
        _require(~np.isin(others & np.uint64(0xFFFFFF), _CAREFUL_START))
        first_letter = others & np.uint64(0xFF)
        _require(
            ((first_letter >= ord("a")) & (first_letter <= ord("z"))) | (first_letter == ord("/"))
        )

        first, last = self._line[begins], self._line[ends]
        _require(len(first) == len(last))
        _require((first + 2 < last).all() and (last[:-1] < first[1:]).all())
        for chosen, lines in ((begins, first), (ends, last)):
            alone = pc.binary_length(pc.ascii_trim(self._lines(lines, lines), " \t\n")).to_numpy()
            _require(alone == self._shuts[chosen] + 1 - self._opens[chosen])
        info = self._table(first + 1, 6, 2)
        sizes = info[:, 0].astype(np.intp)
        tail = first + 2 + sizes
        _require((sizes >= 1) & (sizes <= limits.LHE_PARTICLES) & (tail <= last))
        offsets = offsets_of(sizes)
        event = owners_of(offsets)
        rows = self._table((first + 2 - offsets[:-1])[event] + np.arange(len(event)), 13, 6)
        _require((rows[:, 2:4] >= 0) & (rows[:, 2:4] <= sizes[event, None]))
        _require(np.abs(rows) < syntax.LARGEST)
        _require(np.abs(info[:, 3:]) < syntax.LARGEST)

        # A line of numbers between the particles and the next tag could be one particle more.
        loose = self._spans(
            self._ends[tail - 1], self._opens[np.searchsorted(self._line, tail)], pa.large_binary()
        )
        _require(not pc.any(pc.match_substring_regex(loose, r"\n[ \t\v\f]*[-+.\deEdD]")).as_py())
        owner = np.searchsorted(last, self._line)
        inside = self._line >= first[owner]
        _require(inside[named | listed].all() and not inside[grouping].any())
        if grouping.any():
            tags = self._spans(self._opens[grouping], self._shuts[grouping] + 1, pa.large_binary())
            _require(pc.all(pc.match_substring_regex(tags, r"^</?eventgroup[ >]")).as_py())

        text = [
            self._lines(np.append(1, last[:-1] + 1), first - 1, pa.large_binary()),
            pc.ascii_rtrim_whitespace(
                self._spans(self._opens[begins] + 6, self._shuts[begins])
            ).view(pa.large_binary()),
            self._lines(tail, last - 1, pa.large_binary()),
        ]
        weights, keys = self._weights(
            np.flatnonzero(named), np.flatnonzero(listed), owner, len(first)
        )
        info[:, 2] = _as_weights(info[:, 2])
        return Block(
            offsets, rows, pa.StructArray.from_arrays(text, fields=TEXT), info[:, 1:], weights, keys
        )

    def _weights(
        self, named: IntArray, listed: IntArray, owner: IntArray, events: int
    ) -> tuple[FloatArray, list[WeightKey]]:
        """Read the tags ``<wgt>`` and ``<weights>``, given the event that owns each tag."""
        _require(
            self._tags(b"/wgt>")[named + 1].all() and self._tags(b"/weights")[listed + 1].all()
        )
        coded = pc.dictionary_encode(
            self._spans(self._opens[named], self._shuts[named] + 1, pa.large_binary())
        )
        tokens = [syntax.TOKEN.fullmatch(tag) for tag in coded.dictionary.to_pylist()]
        names: list[Any] = [token and syntax.weight_name(token) for token in tokens]
        _require(None not in names and len(set(names)) == len(names))
        values = _floats(
            pc.ascii_trim_whitespace(self._spans(self._shuts[named] + 1, self._opens[named + 1]))
        )
        more, counts = _numbers(self._spans(self._shuts[listed] + 1, self._opens[listed + 1]))
        keys = [*names, *range(counts.max(initial=0))]
        _require(len(keys) <= limits.LHE_WEIGHTS)
        starts = np.repeat(owner[listed] * len(keys) + len(names) - offsets_of(counts)[:-1], counts)
        cells = np.concatenate(
            [owner[named] * len(keys) + coded.indices.to_numpy(), starts + np.arange(len(more))]
        )
        _require(np.bincount(cells) <= 1)
        weights = np.full(events * len(keys), np.nan)
        weights[cells] = _as_weights(np.concatenate([values, more]))
        return weights.reshape(events, len(keys)), keys


def _as_weights(values: FloatArray) -> FloatArray:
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
