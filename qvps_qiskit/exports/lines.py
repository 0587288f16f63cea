"""Text for many events at once, as Arrow arrays of bytes.

A *row* is one element of such an array: a piece of a line, a line, or several lines.
"""

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qvps_qiskit.base.arrays import IntArray, offsets_of

# The text of so many numbers stays in the processor's cache.
_NUMBERS_AT_A_TIME = 8_000


def _strings(offsets: IntArray, data: pa.Buffer | NDArray[np.uint8] | bytes) -> pa.Array:
    """Return the rows that lie between these offsets into the data, without copying it."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int64, copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def _offsets(strings: pa.Array) -> IntArray:
    _, offsets, _ = strings.buffers()
    return np.frombuffer(offsets, np.int64, count=len(strings) + 1, offset=8 * strings.offset)


def _data(strings: pa.Array) -> pa.Buffer | bytes:
    _, _, data = strings.buffers()
    return data or b""


def format_numbers(*columns: NDArray, end: bytes = b" ") -> pa.Array:
    """Return each row of numbers as text, in the fewest digits that give them back exactly.

    Args:
        columns: Each is ``[row]``, or ``[row, column]`` for several. They must all be integers or
            all be reals.
        end: The byte that follows a row's last number. The others are followed by a space.
    """
    table = np.ascontiguousarray(np.column_stack(columns))
    if not len(table):
        return _strings(np.zeros(1, dtype=int), b"")
    step = max(1, _NUMBERS_AT_A_TIME // table.shape[1])
    text = np.concatenate(
        [_spaced_json(table[at : at + step]) for at in range(0, len(table), step)]
    )
    # "[1 2] [3 4]]": a row's bracket becomes its end, and the two bytes between rows are skipped.
    starts = np.flatnonzero(text == ord("["))
    ends = np.append(starts[1:], len(text)) - 2
    text[ends] = ord(end)
    bounds = np.column_stack([starts, ends]).ravel() + 1
    return _strings(bounds, text).take(np.arange(0, len(bounds), 2))


def _spaced_json(table: NDArray) -> NDArray[np.uint8]:
    """Return the bytes of some rows in JSON, with spaces for commas and no first bracket."""
    # No formatter of NumPy or Arrow is within a fifth of this one's speed.
    text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)
    # JSON has null for NaN. One letter is found faster than the word.
    if b"u" in text:
        text = text.replace(b"null", b"nan")
    letters = np.frombuffer(text, np.uint8)[1:]
    # Subtracting needs no branch, unlike assigning through the mask.
    is_comma = (letters == ord(",")).view(np.uint8)
    return letters - is_comma * (ord(",") - ord(" "))


def join_columns(*pieces: pa.Array | bytes) -> pa.Array:
    """Return each row's pieces one after another. Bytes stand in every row."""
    columns = [pa.scalar(p, pa.large_binary()) if isinstance(p, bytes) else p for p in pieces]
    separator = pa.scalar(b"", pa.large_binary())
    return pc.binary_join_element_wise(*columns, separator)


def scatter(strings: pa.Array, rows: IntArray, size: int) -> pa.Array:
    """Return ``size`` rows, which are empty but for ``strings`` in the rising ``rows``."""
    offsets = _offsets(strings)
    lengths = np.zeros(size, dtype=np.int64)
    lengths[rows] = np.diff(offsets)
    return _strings(offsets[0] + offsets_of(lengths), _data(strings))


def join_rows(strings: pa.Array, offsets: IntArray) -> pa.Array:
    """Return the rows from each of the ``offsets`` up to the next as a single row."""
    return _strings(_offsets(strings)[offsets], _data(strings))


def to_bytes(strings: pa.Array) -> memoryview:
    """Return all rows, one after another."""
    offsets = _offsets(strings)
    return memoryview(_data(strings))[offsets[0] : offsets[-1]]
