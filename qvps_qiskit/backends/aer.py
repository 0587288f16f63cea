"""Plans executed as dynamic circuits on Aer."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.result import Result
from qiskit_aer import AerSimulator

from qvps_qiskit.backends.protocol import Bits, Executor
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.circuits.latched import latched, padded_layout
from qvps_qiskit.circuits.stitching import Style, Template, can_share, stitch
from qvps_qiskit.schedules.plans import Plans

#: Aer seeds shot i of a call's k-th circuit with seed + 2113 k + i. With more shots than that,
#: circuits of one call would share random numbers.
SEED_STRIDE = 2113
# Aer copies a template for every set of values, at some 700 bytes an operation.
_OPERATIONS_PER_CALL = 350_000
# What one step costs, in units of one step of a template that is already compiled.
_COMPILE_COST = 30
_LATCHED_COST = 3


def simulator(method: str = "statevector", **options: Any) -> AerSimulator:
    """Return Aer set up for many small circuits, on one thread so that workers can share cores."""
    return AerSimulator(method=method, max_parallel_threads=1, fusion_enable=False, **options)


def fresh_seed(rng: np.random.Generator) -> int:
    """Return a seed far from all others: neighbouring seeds share most of their shots."""
    return int(rng.integers(2**62))


def run_checked(
    aer: AerSimulator, circuit: QuantumCircuit, rng: np.random.Generator, **options: Any
) -> Result:
    """Run a circuit with a fresh seed, and raise if Aer fails."""
    result = aer.run([circuit], memory=True, seed_simulator=fresh_seed(rng), **options).result()
    if not result.success:
        raise QvpsError(f"Aer could not run a circuit: {result.status}")
    return result


def memory_bits(result: Result, width: int) -> BoolArray:
    """Return the bits ``[circuit, shot, bit]`` of a result that was run with ``memory=True``."""
    size = (width + 7) // 8
    words: Sequence[str] = [word for item in result.results for word in item.data.memory]
    packed = b"".join(int(word, 16).to_bytes(size, "little") for word in words)
    table = np.frombuffer(packed, dtype=np.uint8).reshape(len(result.results), -1, size)
    return np.unpackbits(table, axis=2, count=width, bitorder="little").astype(bool)


def run_sweep(
    aer: AerSimulator,
    circuit: QuantumCircuit,
    parameters: Sequence[Parameter],
    values: FloatArray,
    shots: int,
    rng: np.random.Generator,
) -> Iterator[Result]:
    """Execute a circuit for each row of ``values``, in as few calls as is safe."""
    block = 1 if shots > SEED_STRIDE else max(1, _OPERATIONS_PER_CALL // len(circuit.data))
    for start in range(0, len(values), block):
        binds = dict(zip(parameters, values[start : start + block].T.tolist(), strict=True))
        yield run_checked(aer, circuit, rng, shots=shots, parameter_binds=[binds])


def run_template(
    aer: AerSimulator, template: Template, shots: int, rng: np.random.Generator
) -> tuple[BoolArray, IntArray]:
    """Execute a template for each of its plans; return emission bits and flavours."""
    circuit, values = template.circuit, template.values
    results: Iterable[Result]
    if template.parameters:
        results = run_sweep(aer, circuit, template.parameters, values, shots, rng)
    else:
        results = [run_checked(aer, circuit, rng, shots=shots * len(values))]
    raw = np.concatenate([memory_bits(result, circuit.num_clbits) for result in results])
    return template.bits.unpack(raw.reshape(len(values), shots, -1))


def shared_rows(plans: Plans) -> list[IntArray]:
    """Return the plans in groups that one plain circuit can serve."""
    return plans.by_shape() if can_share(plans) else list(np.arange(len(plans))[:, None])


def templates(plans: Plans) -> Iterator[tuple[IntArray, Template]]:
    """Yield the circuits that execute ``plans`` soonest, with the rows that they serve."""
    groups = shared_rows(plans)
    steps = plans.count.sum(axis=1)
    plain = steps.sum() + _COMPILE_COST * sum(steps[rows[0]] for rows in groups)
    _, chains, length = padded_layout(plans)
    # The plain circuits are the ones that a device runs, so they yield only to a clear gain.
    single = _LATCHED_COST * chains.sum() * length * (len(plans) + _COMPILE_COST)
    if can_share(plans) and 2 * single < plain:
        yield np.arange(len(plans)), latched(plans)
        return
    for rows in groups:
        yield rows, stitch(plans.take(rows), Style(), template=len(rows) > 1)


class AerExecutor(Executor):
    """The noiseless simulator, with parametrised templates."""

    def __init__(self, method: str = "statevector") -> None:
        super().__init__()
        self._aer = simulator(method)

    def execute(self, plans: Plans, shots: int, rng: np.random.Generator) -> Bits:
        bits = Bits.empty(plans, shots)
        for rows, template in templates(plans):
            bits.fill(rows, run_template(self._aer, template, shots, rng))
        self.tally["circuits"] += len(plans)
        return bits
