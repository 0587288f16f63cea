"""Text for many events at once, as Arrow arrays of bytes."""

from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base.arrays import IntArray, offsets_of

# The text of so many stays in the processor's cache.
_NUMBERS_AT_A_TIME = 8_000


def _strings(offsets: IntArray, data: Any) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets.astype(np.int64, copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def _offsets(strings: pa.Array) -> IntArray:
    return np.frombuffer(strings.buffers()[1], np.int64, len(strings) + 1, 8 * strings.offset)


def words(*columns: Any, end: bytes = b" ") -> pa.Array:
    """Return each row of numbers as words, in the fewest digits that give them back exactly.

    The columns are all integers or all reals. A two-dimensional one stands for several.
    """
    table = np.ascontiguousarray(np.column_stack(columns))
    if not len(table):
        return _strings(np.zeros(1, dtype=int), b"")
    step = max(1, _NUMBERS_AT_A_TIME // table.shape[1])
    text = np.concatenate([_spaced(table[at : at + step]) for at in range(0, len(table), step)])
    # "[1 2] [3 4]]": a row's bracket becomes its end, and the two bytes between rows are skipped.
    starts = np.flatnonzero(text == ord("["))
    ends = np.append(starts[1:], len(text)) - 2
    text[ends] = ord(end)
    bounds = np.column_stack([starts, ends]).ravel() + 1
    return _strings(bounds, text).take(np.arange(0, len(bounds), 2))


def _spaced(table: Any) -> Any:
    """Return the bytes of some rows in JSON, with spaces for commas and no first bracket."""
    # No formatter of NumPy or Arrow is within a fifth of this one's speed.
    text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)
    if b"u" in text:
        text = text.replace(b"null", b"nan")
    letters = np.frombuffer(text, np.uint8)[1:]
    return letters - (letters == ord(",")).view(np.uint8) * (ord(",") - ord(" "))


def joined(*pieces: pa.Array | bytes) -> pa.Array:
    """Return each row's pieces one after another. Bytes stand in every row."""
    typed = (pa.scalar(p, pa.large_binary()) if isinstance(p, bytes) else p for p in (*pieces, b""))
    return pc.binary_join_element_wise(*typed)


def spread(strings: pa.Array, rows: IntArray, size: int) -> pa.Array:
    """Return ``size`` rows, which are empty but for ``strings`` in the rising ``rows``."""
    offsets, lengths = _offsets(strings), np.zeros(size, dtype=np.int64)
    lengths[rows] = np.diff(offsets)
    return _strings(offsets[0] + offsets_of(lengths), strings.buffers()[2] or b"")


def gathered(strings: pa.Array, offsets: IntArray) -> pa.Array:
    """Return consecutive runs of rows, each as one."""
    return _strings(_offsets(strings)[offsets], strings.buffers()[2] or b"")


def content(strings: pa.Array) -> memoryview:
    """Return all rows, one after another."""
    offsets = _offsets(strings)
    return memoryview(strings.buffers()[2] or b"")[offsets[0] : offsets[-1]]
