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
from qvps_qiskit.formats.lhe.reader import EventBlock, WeightKey, read_block
from qvps_qiskit.formats.lhe.syntax import TextFault

CLOSING_TAG = b"</LesHouchesEvents>\n"
_GROUP_TAG = r"(?is).*<[ \t]*(?P<tag>/?e)ventgroup[\s>]"
_TRIALS = r"""\strials\s*=\s*["']?\s*(?P<count>\d{1,30}(?:\.\d*)?(?:[eE]\+?\d{1,2})?)"""
_NO_GROUP = -1


def _read(data: bytes) -> tuple[EventBlock, bytes]:
    """Return a block's events, and its text, in which the line of a fault is counted."""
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
        self.path = path
        self.closing = CLOSING_TAG
        self.keys: dict[WeightKey, int] = {}
        self.complete = True
        self.cut_group = False
        # Where the next block starts: on which line, after how many events, and in which group.
        self._line = 1
        self._events = 0
        self._group = _NO_GROUP

    def batches(self, wanted: int | None, workers: int | None) -> Generator[LheBatch, None, None]:
        """Yield the first ``wanted`` events, or all. A fault beyond them does not matter."""
        with closing(blocks(self.path)) as pieces:
            data = next(pieces)
            try:
                self.header, self.opening = read_opening(data)
            except TextFault as fault:
                raise self._error(fault, data) from None
            self._line += _count_lines(data)
            is_closed = True
            for block, data in parallel_map(_read, pieces, threads(workers)):
                events_before = self._events
                batch = self._numbered(block)
                if wanted is not None and self._events > wanted:
                    taken = wanted - events_before
                    self.cut_group = bool(0 <= batch.group[taken] < wanted)
                    if taken:
                        yield batch.between(0, taken)
                    return
                if len(batch):
                    yield batch
                if block.fault:
                    if self._events == wanted:
                        return
                    raise self._error(block.fault, data)
                self._line += _count_lines(data)
                self.closing = block.rest + CLOSING_TAG + (block.after or b"")
                is_closed = block.after is not None
        self.complete = is_closed

    def _error(self, fault: TextFault, data: bytes) -> QvpsError:
        line = self._line + data.count(b"\n", 0, max(fault.offset, 0))
        where = f", in {event_name(self._events + 1)}" if fault.in_event else ""
        return QvpsError(f"{self.path}, line {line}{where}: {fault.cause}.")

    def _numbered(self, block: EventBlock) -> LheBatch:
        """Count a block's events, and put its weights into the file's columns."""
        numbers = self._events + np.arange(len(block.info))
        self._events += len(numbers)
        columns = [self.keys.setdefault(key, len(self.keys)) for key in block.keys]
        limits.require_within(
            len(self.keys), limits.LHE_WEIGHTS, f"{self.path}: the number of weights", ""
        )
        weights = np.full((len(numbers), len(self.keys)), np.nan)
        weights[:, columns] = block.weights
        return LheBatch(
            offsets=block.offsets,
            rows=block.rows,
            text=block.text,
            info=block.info,
            weights=weights,
            numbers=numbers + 1,
            group=self._groups(block.text.field("before"), numbers),
            trials=_trials(block.text.field("attributes")),
        )

    def _groups(self, before: pa.Array, numbers: IntArray) -> IntArray:
        """Return each event's group, from the text ``before`` each event and its number from 0.

        The last group tag before an event decides, even if it stands before an earlier event.
        """
        if _all_empty(before):
            return np.full(len(numbers), self._group)
        # This is "e" where a group opens, "/e" where one closes, and null where there is no tag.
        tags = pc.struct_field(pc.extract_regex(before, _GROUP_TAG), "tag")
        lengths = pc.binary_length(tags).fill_null(0).to_numpy()
        group_from_here = np.where(lengths == len("e"), numbers, _NO_GROUP)
        last_tag = np.maximum.accumulate(np.where(lengths > 0, np.arange(len(numbers)), -1))
        groups = np.where(last_tag < 0, self._group, group_from_here[last_tag])
        self._group = int(groups[-1])
        return groups


def _count_lines(data: bytes) -> int:
    """Count line ends with NumPy, which lets the reading threads run meanwhile."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def _all_empty(texts: pa.Array) -> bool:
    return not pc.max(pc.binary_length(texts)).as_py()


def _trials(attributes: pa.Array) -> FloatArray:
    """Return each event's attribute ``trials``, or NaN."""
    if _all_empty(attributes):
        return np.full(len(attributes), np.nan)
    counts = pc.struct_field(pc.extract_regex(attributes, _TRIALS), "count")
    return pc.cast(counts, pa.float64()).to_numpy(zero_copy_only=False)
