"""A Dask cluster as a pool for `parallel_map`."""

from collections.abc import Iterator
from contextlib import contextmanager

from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.parallel import Pool

_CONNECTION_TIMEOUT = 10


@contextmanager
def dask_cluster(address: str) -> Iterator[Pool]:
    """Work on a Dask scheduler's workers. They need this package, but not the run folder."""
    try:
        import distributed
    except ImportError:
        raise QvpsError(
            option("scheduler") + " needs Dask: install the extra qvps-qiskit[cluster]."
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECTION_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise QvpsError(
            option("scheduler") + f": cannot reach a Dask scheduler: {error}."
        ) from None

    def look_ahead() -> int:
        return 2 * sum(client.nthreads().values()) + 1

    with client:
        try:
            yield Pool(client.get_executor(pure=False), look_ahead, pickles=True)
        except QvpsError:
            raise
        except Exception as error:
            raise RunStoppedError(
                f"The cluster failed ({type(error).__name__}: {error}). Finished chunks are kept; "
                "the same command does the rest."
            ) from error
