"""Send chunks to local processes or to a Dask cluster, a few at a time."""

import pickle
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, as_completed, wait
from functools import lru_cache, partial
from pathlib import Path

import pyarrow as pa

from qvps_qiskit.base import processes
from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.base.messages import option
from qvps_qiskit.events.lhe_batch import LheBatch
from qvps_qiskit.formats import parts
from qvps_qiskit.runs.generator import EventGenerator

#: A chunk's number, with its hard events if they come from a file.
Chunk = tuple[int, LheBatch | None]
#: A chunk's number, with its events unless they have been written.
Made = tuple[int, pa.Table | None]

#: Chunks share tables and compiled circuits.
_unpickle = lru_cache(maxsize=2)(pickle.loads)


def make(generator: EventGenerator, folder: Path | None, chunk: Chunk) -> Made:
    """Make one chunk, and write it to ``folder`` or else return it."""
    index, table = chunk[0], generator.make(*chunk)
    if folder is not None:
        parts.write(table, parts.path_of(folder, index))
    return index, table if folder is None else None


def _make_from(generator: bytes, folder: Path | None, chunk: Chunk) -> Made:
    return make(_unpickle(generator), folder, chunk)


def on_this_machine(
    generator: EventGenerator,
    chunks: Iterable[Chunk],
    count: int,
    folder: Path | None,
    workers: int | None,
) -> Generator[Made, None, None]:
    """Make ``count`` chunks, by default on all cores if that is worth starting processes."""
    if generator.shower(0).quick:
        work = partial(make, generator, folder)
        yield from processes.shared(work, chunks, count, workers or processes.cores())
    elif (workers := min(count, workers or (processes.cores() if count > 2 else 1))) == 1:
        yield from (make(generator, folder, chunk) for chunk in chunks)
    else:
        with processes.started(workers) as executor:
            yield from _distribute(executor, lambda: 2 * workers, generator, chunks, folder)


def on_cluster(
    generator: EventGenerator, chunks: Iterable[Chunk], address: str
) -> Generator[Made, None, None]:
    """Use a Dask scheduler. Its workers need this package, and no access to the run folder."""
    try:
        import distributed
    except ImportError:
        raise QvpsError(
            option("scheduler") + " needs Dask: install the extra qvps-qiskit[cluster]."
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise QvpsError(
            option("scheduler") + f": cannot reach a Dask scheduler: {error}."
        ) from None
    with client:
        try:
            yield from _distribute(
                client.get_executor(pure=False),
                lambda: 2 * sum(client.nthreads().values()) + 2,
                generator,
                chunks,
                None,
            )
        except QvpsError:
            raise
        except Exception as error:
            raise RunStoppedError(
                f"The cluster failed ({type(error).__name__}: {error}). Finished chunks are kept; "
                "the same command does the rest."
            ) from error


def _distribute(
    executor: Executor,
    capacity: Callable[[], int],
    generator: EventGenerator,
    chunks: Iterable[Chunk],
    folder: Path | None,
) -> Iterator[Made]:
    """Yield chunks as they finish. No more than ``capacity`` are out, so memory does not grow."""
    message, pending = pickle.dumps(generator), set[Future[Made]]()
    for chunk in chunks:
        pending.add(executor.submit(_make_from, message, folder, chunk))
        if len(pending) >= capacity():
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
    yield from (future.result() for future in as_completed(pending))
