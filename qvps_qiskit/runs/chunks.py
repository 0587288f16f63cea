"""Make a run's chunks, on the workers that suit its backend and its size."""

from collections.abc import Generator, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from qvps_qiskit.backends.ledger import write_arrays
from qvps_qiskit.backends.protocol import NamedArrays
from qvps_qiskit.base import parallel
from qvps_qiskit.base.atomic import Draft
from qvps_qiskit.formats import parts
from qvps_qiskit.runs.cluster import dask_cluster
from qvps_qiskit.runs.generator import EventGenerator, RunOptions
from qvps_qiskit.sources.protocol import Inputs

# Unless the user asks for workers, fewer chunks of circuits than this start no process.
_CIRCUIT_CHUNKS_WORTH_PROCESSES = 3


class FinishedChunk(NamedTuple):
    """A chunk's number, and its events unless the worker has written them to the run folder.

    With the events come the files of a rehearsal's rounds, which are to be ``kept``.
    """

    number: int
    events: pa.Table | None
    kept: Mapping[str, NamedArrays] = {}


def write_chunk(
    folder: Path, number: int, events: pa.Table, kept: Mapping[str, NamedArrays]
) -> None:
    """Write a chunk to its run folder. The events come last, since they mark it as done."""
    for name, arrays in kept.items():
        write_arrays(folder, name, arrays)
    parts.write(events, parts.path_of(folder, number))


def make_chunks(
    generator: EventGenerator, options: RunOptions, folder: Path | None, skip: set[int]
) -> Generator[FinishedChunk, None, None]:
    """Yield, in order, the chunks whose numbers are not in ``skip``.

    Local workers write their chunks to ``folder``, if there is one. Those of a cluster never do.
    """
    inputs = ((number, batch) for number, batch in generator.inputs() if number not in skip)
    if folder and options.workers == 1 and generator.shower(0).quick and not options.scheduler:
        return _make_while_saving(generator, folder, inputs)
    pool: parallel.PoolContext
    if options.scheduler:
        pool = dask_cluster(options.scheduler)
        folder = None
    else:
        pool = _local_pool(generator, options.workers, generator.layout.chunks - len(skip))
    return parallel.parallel_map(partial(_make_chunk, generator, folder), inputs, pool)


def _local_pool(
    generator: EventGenerator, workers: int | None, chunks: int
) -> parallel.PoolContext:
    if generator.backend.remote:
        return parallel.serial()
    if generator.shower(0).quick:
        return parallel.for_array_work(workers or parallel.available_cores(), chunks)
    if workers is None:
        workers = parallel.available_cores() if chunks >= _CIRCUIT_CHUNKS_WORTH_PROCESSES else 1
    workers = min(workers, chunks)
    if workers > 1 and parallel.can_start_processes():
        return parallel.processes(workers)
    return parallel.serial()


def _make_while_saving(
    generator: EventGenerator, folder: Path, inputs: Iterable[tuple[int, Inputs]]
) -> Generator[FinishedChunk, None, None]:
    """Make each chunk while the disk takes the last. Quick chunks would else wait for it."""
    unsaved: dict[int, Draft] = {}

    def draft(chunk: tuple[int, Inputs]) -> int:
        number, hard_events = chunk
        events = generator.make(number, hard_events)
        unsaved[number] = parts.draft(events, parts.path_of(folder, number))
        return number

    def commit(number: int) -> FinishedChunk:
        unsaved.pop(number).commit()
        return FinishedChunk(number, None)

    try:
        yield from parallel.parallel_map(commit, map(draft, inputs), parallel.in_background())
    finally:
        for left in unsaved.values():
            left.discard()


def _make_chunk(
    generator: EventGenerator, folder: Path | None, chunk: tuple[int, Inputs]
) -> FinishedChunk:
    number, hard_events = chunk
    kept: dict[str, NamedArrays] = {}
    events = generator.make(number, hard_events, kept)
    if folder is None:
        return FinishedChunk(number, events, kept)
    write_chunk(folder, number, events, kept)
    return FinishedChunk(number, None)
