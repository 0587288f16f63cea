"""LHE events as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray, IntArray, items_of, offsets_of

_ORDINALS = ("first", "second", "third", "fourth", "fifth")
_ODD = np.uint64(0x9E3779B97F4A7C15) ** np.arange(1, 6, dtype=np.uint64)
#: What stands before ``<event>``, its attributes, and all that follows the event's particles.
TEXT = pa.struct([pa.field(n, pa.large_binary(), False) for n in ("before", "attributes", "after")])


@dataclass(frozen=True, eq=False)
class LheBatch:
    """Events as the file gives them.

    Attributes:
        offsets: Where each event's particles start.
        rows: The 13 numbers of each particle.
        text: The `TEXT` that is carried through.
        info: IDPRUP, XWGTUP, SCALUP, AQEDUP and AQCDUP of each event.
        weights: Its named weights, with NaN for those that it lacks.
        numbers: Its number in the file, from 1.
        group: If it is in an event group, the number, from 0, of the first event there; else −1.
        trials: How many tries the generator took for it, or NaN if the file does not say.
    """

    offsets: IntArray
    rows: FloatArray
    text: pa.StructArray
    info: FloatArray
    weights: FloatArray
    numbers: IntArray
    group: IntArray
    trials: FloatArray

    def __len__(self) -> int:
        return len(self.numbers)

    def fingerprints(self) -> IntArray:
        """Return a hash of each event's particles, by which it is known in another file."""
        bits = (self.rows[:, [0, 6, 7, 8, 9]] + 0.0).view(np.uint64)
        mixed = (bits ^ bits >> np.uint64(29)) @ _ODD
        return np.add.reduceat((mixed ^ mixed >> np.uint64(31)) * _ODD[0], self.offsets[:-1])

    def take(self, events: IntArray) -> "LheBatch":
        """Return some of the events."""
        offsets, rows = offsets_of(np.diff(self.offsets)[events]), items_of(self.offsets, events)
        rest = (getattr(self, field.name)[events] for field in fields(self)[3:])
        return LheBatch(offsets, self.rows.take(rows, axis=0), self.text.take(events), *rest)

    def between(self, start: int, stop: int) -> "LheBatch":
        """Return consecutive events, without copying them."""
        offsets = self.offsets[start : stop + 1]
        rest = (getattr(self, field.name)[start:stop] for field in fields(self)[2:])
        return LheBatch(offsets - offsets[0], self.rows[offsets[0] : offsets[-1]], *rest)

    @staticmethod
    def join(batches: Sequence["LheBatch"]) -> "LheBatch":
        """Return the events of several batches, one after another."""
        offsets = offsets_of(np.concatenate([np.diff(batch.offsets) for batch in batches]))
        _, rows, text, *rest = ([getattr(b, f.name) for b in batches] for f in fields(LheBatch))
        return LheBatch(
            offsets, np.concatenate(rows), pa.concat_arrays(text), *map(np.concatenate, rest)
        )


def event_name(number: int) -> str:
    """Return how a message refers to an event of a file."""
    return f"event {number}" + (f" (the {_ORDINALS[number - 1]} event)" if number <= 5 else "")
