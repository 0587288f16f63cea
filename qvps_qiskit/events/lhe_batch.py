"""LHE events as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.arrays import FloatArray, IntArray, items_of, offsets_of

_ORDINALS = ("first", "second", "third", "fourth", "fifth")
_ODD_FACTORS = np.uint64(0x9E3779B97F4A7C15) ** np.arange(1, 6, dtype=np.uint64)
#: What stands before ``<event>``, its attributes, and all that follows the event's particles.
TEXT = pa.struct(
    pa.field(name, pa.large_binary(), nullable=False) for name in ("before", "attributes", "after")
)


class Column(IntEnum):
    """The 13 numbers of a particle, in the order of the file. Mothers are counted from 1."""

    PDG_ID = 0
    STATUS = 1
    MOTHER1 = 2
    MOTHER2 = 3
    COLOR = 4
    ANTICOLOR = 5
    PX = 6
    PY = 7
    PZ = 8
    ENERGY = 9
    MASS = 10
    LIFETIME = 11
    SPIN = 12


class Info(IntEnum):
    """The numbers of an event's first line, after its count of particles."""

    PROCESS = 0
    WEIGHT = 1
    SCALE = 2
    ALPHA_QED = 3
    ALPHA_QCD = 4


#: The columns of a four-momentum, in the order of `lorentz`.
FOUR_MOMENTUM = [Column.ENERGY, Column.PX, Column.PY, Column.PZ]


@dataclass(frozen=True, eq=False)
class LheBatch:
    """Events as the file gives them.

    Attributes:
        offsets: Where each event's particles start.
        rows: ``[particle, Column]``.
        text: The `TEXT` that is carried through.
        info: ``[event, Info]``.
        weights: ``[event, name]``: the named weights, with NaN for those that an event lacks.
        numbers: Each event's number in the file, from 1.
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

    def integers(self, column: Column) -> IntArray:
        """Return a column of the particles that holds whole numbers."""
        return self.rows[:, column].astype(np.int32)

    def fingerprints(self) -> IntArray:
        """Return a hash of each event's particles, by which it is known in another file."""
        columns = [Column.PDG_ID, Column.PX, Column.PY, Column.PZ, Column.ENERGY]
        # Adding zero turns −0.0 into 0.0, which has other bits.
        bits = (self.rows[:, columns] + 0.0).view(np.uint64)
        mixed = (bits ^ bits >> np.uint64(29)) @ _ODD_FACTORS
        hashes = (mixed ^ mixed >> np.uint64(31)) * _ODD_FACTORS[0]
        return np.add.reduceat(hashes, self.offsets[:-1])

    def take(self, events: IntArray) -> "LheBatch":
        """Return some of the events."""
        return LheBatch(
            offsets=offsets_of(np.diff(self.offsets)[events]),
            rows=self.rows.take(items_of(self.offsets, events), axis=0),
            text=self.text.take(events),
            **{name: getattr(self, name)[events] for name in _NUMBERS_BY_EVENT},
        )

    def between(self, start: int, stop: int) -> "LheBatch":
        """Return consecutive events, without copying them."""
        offsets = self.offsets[start : stop + 1]
        return LheBatch(
            offsets=offsets - offsets[0],
            rows=self.rows[offsets[0] : offsets[-1]],
            text=self.text[start:stop],
            **{name: getattr(self, name)[start:stop] for name in _NUMBERS_BY_EVENT},
        )

    @staticmethod
    def join(batches: Sequence["LheBatch"]) -> "LheBatch":
        """Return the events of several batches, one after another."""
        arrays = {
            name: np.concatenate([getattr(batch, name) for batch in batches])
            for name in ("rows", *_NUMBERS_BY_EVENT)
        }
        return LheBatch(
            offsets=offsets_of(np.concatenate([np.diff(batch.offsets) for batch in batches])),
            text=pa.concat_arrays([batch.text for batch in batches]),
            **arrays,
        )


_NUMBERS_BY_EVENT = [
    field.name for field in fields(LheBatch) if field.name not in ("offsets", "rows", "text")
]


def event_name(number: int) -> str:
    """Return how a message refers to an event of a file."""
    if number <= len(_ORDINALS):
        return f"event {number} (the {_ORDINALS[number - 1]} event)"
    return f"event {number}"
