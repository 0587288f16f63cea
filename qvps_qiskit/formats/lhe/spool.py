"""Hold the parsed events of an LHE file until they are showered, so that it is read only once."""

import io
import pickle
import tempfile
import weakref
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pyarrow as pa

from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.events.lhe_batch import TEXT, LheBatch


class Spool:
    """Events in a temporary file, which disappears with this object or with its process."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        # Closing the buffered file would try once more to write what a full disk has refused.
        weakref.finalize(self, self._file.raw.close)
        self._starts: list[int] = []
        #: The columns of the weights, in the order in which they are given back.
        self.order: list[int] = []

    def add(self, batch: LheBatch) -> None:
        """Append events."""
        try:
            self._starts.append(self._file.tell())
            pickle.dump(batch, self._file, protocol=5)
            self._file.flush()
        except OSError as error:
            raise RunStoppedError(
                f"Cannot keep the file's events in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with as much room as the file takes unzipped."
            ) from None

    def __iter__(self) -> Iterator[LheBatch]:
        for start in self._starts:
            self._file.seek(start)
            batch = pickle.load(self._file)
            # An early batch lacks the weights that first appear after it.
            weights = np.full((len(batch), len(self.order)), np.nan)
            weights[:, : batch.weights.shape[1]] = batch.weights
            yield replace(batch, weights=weights.take(self.order, axis=1))


def to_npz(batches: Iterable[LheBatch]) -> bytes:
    """Return events as the content of a file that `SavedEvents` reads."""
    batch = LheBatch.join(list(batches))
    text = pa.BufferOutputStream()
    with pa.ipc.new_stream(text, pa.schema(TEXT)) as writer:
        writer.write_batch(pa.RecordBatch.from_struct_array(batch.text))
    arrays: dict[str, Any] = vars(batch) | {"text": np.frombuffer(text.getvalue(), np.uint8)}
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


@dataclass(frozen=True)
class SavedEvents:
    """The events that `to_npz` has put into a run folder."""

    path: Path

    def __iter__(self) -> Iterator[LheBatch]:
        try:
            with np.load(self.path) as file:
                arrays = dict(file)
        except (OSError, ValueError, EOFError, BadZipFile, zlib.error) as error:
            raise QvpsError(
                f"{self.path} is damaged: {error}. Without it, the input file is read."
            ) from None
        text = pa.ipc.open_stream(arrays.pop("text").tobytes()).read_next_batch()
        yield LheBatch(text=text.to_struct_array(), **arrays)


def rebatched(batches: Iterable[LheBatch], sizes: Iterable[int]) -> Iterator[LheBatch]:
    """Yield the same events in batches of these ``sizes``, until the events or the sizes end."""
    remaining_sizes = iter(sizes)
    missing = next(remaining_sizes)
    pieces: list[LheBatch] = []
    for batch in batches:
        start = 0
        while len(batch) - start >= missing:
            yield LheBatch.join([*pieces, batch.between(start, start + missing)])
            pieces = []
            start += missing
            missing = next(remaining_sizes, 0)
            if not missing:
                return
        if start < len(batch):
            pieces.append(batch.between(start, len(batch)))
            missing -= len(batch) - start
    if pieces:
        yield LheBatch.join(pieces)
