"""Plans executed as dynamic circuits on Aer."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.result import Result
from qiskit_aer import AerSimulator

from qvps_qiskit.backends.protocol import Bits, Executor
from qvps_qiskit.base.arrays import BoolArray, FloatArray, IntArray
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.circuits.forms import form_of
from qvps_qiskit.circuits.gates import Angles
from qvps_qiskit.circuits.stitching import Template
from qvps_qiskit.schedules.plans import Batch

#: Aer seeds shot i of a call's k-th circuit with seed + 2113 k + i. With more shots than that,
#: circuits of one call would share random numbers.
SEED_STRIDE = 2113
# Aer copies a template for every set of values, at some 700 bytes an operation.
_OPERATIONS_PER_CALL = 350_000
# Each circuit costs Aer as much as some fifty operations, so short ones are run several in one.
_OPERATIONS_PER_CIRCUIT = 200
# Building the longer circuit pays only if it is run at least so often.
_FEWEST_CIRCUITS = 20


def simulator(method: str = "statevector", **options: object) -> AerSimulator:
    """Return Aer set up for many small circuits, on one thread so that workers can share cores."""
    return AerSimulator(method=method, max_parallel_threads=1, fusion_enable=False, **options)


def fresh_seed(rng: np.random.Generator) -> int:
    """Return a seed far from all others: neighbouring seeds share most of their shots."""
    return int(rng.integers(2**62))


def run_checked(
    aer: AerSimulator, circuit: QuantumCircuit, rng: np.random.Generator, **options: object
) -> Result:
    """Run a circuit with a fresh seed, and raise if Aer fails."""
    result = aer.run([circuit], memory=True, seed_simulator=fresh_seed(rng), **options).result()
    if not result.success:
        raise QvpsError(f"Aer could not run a circuit: {result.status}")
    return result


def memory_bits(result: Result, width: int) -> BoolArray:
    """Return the bits ``[circuit, shot, bit]`` of a result that was run with ``memory=True``."""
    bytes_per_shot = (width + 7) // 8
    # Aer gives each shot as a hexadecimal number.
    shots = [int(shot, 16) for item in result.results for shot in item.data.memory]
    packed = b"".join(shot.to_bytes(bytes_per_shot, "little") for shot in shots)
    table = np.frombuffer(packed, dtype=np.uint8).reshape(len(result.results), -1, bytes_per_shot)
    return np.unpackbits(table, axis=2, count=width, bitorder="little").astype(bool)


def bits_of_strings(memory: Sequence[str]) -> BoolArray:
    """Return ``[shot, bit]`` for shots as Qiskit prints them: last bit first, with spaces."""
    return np.array([list(reversed(shot.replace(" ", ""))) for shot in memory]) == "1"


def run_sweep(
    aer: AerSimulator,
    circuit: QuantumCircuit,
    parameters: Sequence[Parameter],
    values: FloatArray,
    shots: int,
    rng: np.random.Generator,
) -> Iterator[Result]:
    """Execute a circuit for each row of ``values[row, parameter]``, in as few calls as is safe."""
    block = 1 if shots > SEED_STRIDE else max(1, _OPERATIONS_PER_CALL // len(circuit.data))
    for start in range(0, len(values), block):
        binds = dict(zip(parameters, values[start : start + block].T.tolist(), strict=True))
        yield run_checked(aer, circuit, rng, shots=shots, parameter_binds=[binds])


def equal_rows(values: FloatArray) -> list[IntArray]:
    """Group the rows of a long sweep that has one angle with two values, as a calibration does.

    Each group runs sooner as one circuit of many shots. Any other sweep gives no groups.
    """
    if values.shape[1] != 1 or len(values) < _FEWEST_CIRCUITS:
        return []
    angles = np.unique(values)
    return [np.flatnonzero(values == angle) for angle in angles] if len(angles) <= 2 else []


def run_template(
    aer: AerSimulator, template: Template, shots: int, rng: np.random.Generator, copies: int = 1
) -> tuple[BoolArray, IntArray]:
    """Execute a template for each of its plans, with ``copies`` plans in one circuit.

    Returns:
        The emission bits ``[plan, shot, line, step]`` and the flavours ``[plan, shot, line]``.
    """
    return template.bits.unpack(run_raw(aer, template, shots, rng, copies))


def run_raw(
    aer: AerSimulator, template: Template, shots: int, rng: np.random.Generator, copies: int = 1
) -> BoolArray:
    """Do the same, and return the bits ``[plan, shot, bit]`` as they were read."""
    if copies > 1:
        return _run_repeated(aer, template, shots, rng, copies)
    circuit = template.circuit
    plans = len(template.values)
    groups = equal_rows(template.values)
    if groups:
        raw = np.zeros((plans, shots, circuit.num_clbits), dtype=bool)
        for rows in groups:
            bound = circuit.assign_parameters(template.values[rows[0]])
            alike = Template(bound, [], template.values[rows, :0], template.bits)
            raw[rows] = run_raw(aer, alike, shots, rng)
        return raw
    results: Iterable[Result]
    if template.parameters:
        results = run_sweep(aer, circuit, template.parameters, template.values, shots, rng)
    else:
        results = [run_checked(aer, circuit, rng, shots=shots * plans)]
    raw = np.concatenate([memory_bits(result, circuit.num_clbits) for result in results])
    return raw.reshape(plans, shots, -1)


def copies_for(template: Template, shots: int) -> int:
    """Return how many plans of a template without branches are best run in one circuit."""
    # With many shots, one circuit without resets is cheaper than repeating it.
    if shots > 1 or not template.parameters:
        return 1
    fitting = _OPERATIONS_PER_CIRCUIT // len(template.circuit.data)
    return min(fitting, len(template.values) // _FEWEST_CIRCUITS)


def _run_repeated(
    aer: AerSimulator, template: Template, shots: int, rng: np.random.Generator, copies: int
) -> BoolArray:
    """Return ``[plan, shot, bit]``. The last circuit is filled up with plans of angle zero."""
    circuit, parameters = _repeated(template, copies)
    plans = len(template.values)
    fillers = -plans % copies
    sweep = np.pad(template.values, [(0, fillers), (0, 0)]).reshape(-1, len(parameters))
    results = run_sweep(aer, circuit, parameters, sweep, shots, rng)
    raw = np.concatenate([memory_bits(result, circuit.num_clbits) for result in results])
    by_copy = raw.reshape(len(sweep), shots, copies, -1).swapaxes(1, 2)
    return by_copy.reshape(plans + fillers, shots, -1)[:plans]


def _repeated(template: Template, copies: int) -> tuple[QuantumCircuit, list[Parameter]]:
    """Return a template several times on the same qubits, each with its own bits and angles."""
    original = template.circuit
    angles = Angles(template=True)
    circuit = QuantumCircuit(original.num_qubits, copies * original.num_clbits)
    for first_bit in range(0, circuit.num_clbits, original.num_clbits):
        if first_bit:
            circuit.reset(circuit.qubits)
        renamed = {parameter: angles(np.zeros(0)) for parameter in template.parameters}
        # A compiled circuit has its parameters inside expressions.
        bits = range(first_bit, first_bit + original.num_clbits)
        circuit.compose(original.assign_parameters(renamed), clbits=bits, inplace=True)
    return circuit, angles.parameters


class AerExecutor(Executor):
    """The noiseless simulator, with parametrised templates."""

    def __init__(self, method: str = "statevector") -> None:
        super().__init__()
        self._aer = simulator(method)

    def execute(self, plans: Batch, shots: int, rng: np.random.Generator) -> Bits:
        bits = Bits.empty(plans, shots)
        form = form_of(plans)
        for rows, template in form.for_simulators():
            copies = 1 if form.branches else copies_for(template, shots)
            bits.fill(rows, run_template(self._aer, template, shots, rng, copies))
        self.tally["circuits"] += len(plans)
        return bits
