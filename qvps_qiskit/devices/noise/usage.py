"""The executor that a way of using a device needs."""

from collections.abc import Callable

from qvps_qiskit.backends.protocol import Executor, Usage
from qvps_qiskit.devices.compiling.compiler import Compiler
from qvps_qiskit.devices.jobs.wrapping import RearrangingExecutor
from qvps_qiskit.devices.noise.negating import NegatingExecutor
from qvps_qiskit.devices.noise.tiling import TilingExecutor


def wrapped(
    inner: Executor, usage: Usage, compiler: Callable[[], Compiler], fill: float
) -> RearrangingExecutor:
    """Return what tiles or mitigates the rounds of a usage that is not plain."""
    kind = TilingExecutor if usage.folded else NegatingExecutor
    return kind(inner, usage, compiler, fill)
