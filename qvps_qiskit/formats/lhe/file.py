"""An LHE file from end to end: its blocks of events, numbered, and the text around them."""

from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qvps_qiskit.base import limits
from qvps_qiskit.base.arrays import FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.parallel import parallel_map, threads
from qvps_qiskit.events.lhe_batch import LheBatch, event_name
from qvps_qiskit.formats.lhe.blocks import blocks
from qvps_qiskit.formats.lhe.fast_reader import read_plain_block
from qvps_qiskit.formats.lhe.header import read_opening
from qvps_qiskit.formats.lhe.reader import Block, WeightKey, read_block
from qvps_qiskit.formats.lhe.syntax import TextFault

CLOSING_TAG = b"</LesHouchesEvents>\n"
_GROUP_TAG = r"(?is).*<[ \t]*(?P<tag>/?e)ventgroup[\s>]"
_TRIALS = r"""\strials\s*=\s*["']?\s*(?P<count>\d{1,30}(?:\.\d*)?(?:[eE]\+?\d{1,2})?)"""


def _read(data: bytes) -> tuple[Block, bytes]:
    return read_plain_block(data) or read_block(data), data


class LheFile:
    """What is known of a file once `batches` has gone through it.

    Attributes:
        header: Its numbers, without the names of the weights.
        opening: Its text through ``</init>``.
        closing: Its text after the last event that was taken.
        keys: The column of each weight. An early batch lacks the columns that came after it.
        complete: False if the file has ended without its closing tag.
        cut_group: Whether the last event that was taken is in the same group as the next.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.closing = path, CLOSING_TAG
        self.keys: dict[WeightKey, int] = {}
        self.complete, self.cut_group = True, False
        self._line, self._events, self._group = 1, 0, -1

    def batches(self, wanted: int | None, workers: int | None) -> Generator[LheBatch, None, None]:
        """Yield the first ``wanted`` events, or all. A fault beyond them does not matter."""
        with closing(blocks(self.path)) as pieces:
            data = next(pieces)
            try:
                self.header, self.opening = read_opening(data)
            except TextFault as fault:
                raise self._error(fault, data) from None
            self._line += data.count(b"\n")
            for block, data in parallel_map(_read, pieces, threads(workers)):
                room = None if wanted is None else wanted - self._events
                batch = self._numbered(block)
                if room is not None and len(batch) > room:
                    self.cut_group = bool(0 <= batch.group[room] < self._events - len(batch) + room)
                    yield from [batch.between(0, room)][:room]
                    return
                if len(batch):
                    yield batch
                if block.fault and len(batch) == room:
                    return
                if block.fault:
                    raise self._error(block.fault, data)
                self._line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
                self.complete = block.after is not None
                self.closing = block.rest + CLOSING_TAG + (block.after or b"")

    def _error(self, fault: TextFault, data: bytes) -> QvpsError:
        line = self._line + data.count(b"\n", 0, max(fault.offset, 0))
        where = f", in {event_name(self._events + 1)}" if fault.in_event else ""
        return QvpsError(f"{self.path}, line {line}{where}: {fault.cause}.")

    def _numbered(self, block: Block) -> LheBatch:
        numbers = self._events + np.arange(len(block.info))
        self._events += len(numbers)
        columns = [self.keys.setdefault(key, len(self.keys)) for key in block.keys]
        limits.require_within(
            len(self.keys), limits.LHE_WEIGHTS, f"{self.path}: the number of weights", ""
        )
        weights = np.full((len(numbers), len(self.keys)), np.nan)
        weights[:, columns] = block.weights
        group, trials = self._groups(block.text.field("before"), numbers), _trials(block.text)
        return LheBatch(
            block.offsets, block.rows, block.text, block.info, weights, numbers + 1, group, trials
        )

    def _groups(self, before: pa.Array, numbers: IntArray) -> IntArray:
        """The last group tag before an event decides, be it before an earlier event."""
        marks = np.append(self._group, np.full(len(numbers), -2))
        if pc.max(pc.binary_length(before)).as_py():
            tags = pc.struct_field(pc.extract_regex(before, _GROUP_TAG), "tag")
            length = pc.binary_length(tags).fill_null(0).to_numpy()
            marks[1:] = np.choose(length, [-2, numbers, -1])
        groups = marks[np.maximum.accumulate(np.arange(len(marks)) * (marks != -2))]
        self._group = int(groups[-1])
        return groups[1:]


def _trials(text: pa.StructArray) -> FloatArray:
    if not pc.max(pc.binary_length(keys := text.field("attributes"))).as_py():
        return np.full(len(text), np.nan)
    words = pc.struct_field(pc.extract_regex(keys, _TRIALS), "count")
    return pc.cast(words, pa.float64()).to_numpy(zero_copy_only=False)
