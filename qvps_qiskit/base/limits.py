"""The largest inputs that are accepted. The manual lists them in docs/cards.md."""

from qvps_qiskit.base.errors import QvpsError

TEXT_BYTES = 1_000_000
NESTING = 8
LHE_LINE_CHARACTERS = 100_000
LHE_HEADER_BYTES = 16_000_000
LHE_EVENT_BYTES = 4_000_000
LHE_PARTICLES = 1_000
LHE_WEIGHTS = 10_000
CIRCUIT_GATES = 200_000
GATE_NESTING = 50
FLAVORS = 16
COLORS = 1_000
PARTONS = 256
SCALE_RATIO = 1e16
SPLITTINGS = 1_000
PLAN_STEPS = 10_000
SHOTS_PER_PLAN = 100_000
EVENTS = 1_000_000_000
SHOWER_ATTEMPTS = 200
STATEVECTOR_QUBITS = 20
STEPWISE_QUBITS = 10
BOND_DIMENSION = 256
TABLE_COLUMNS = 4_096
PREDICTION_ENTRIES = 30_000_000
VETO_MEMORY = 6
VARIATIONS = 1_000
NAME_CHARACTERS = 200
BINS = 1_000
DRAWN_OPERATIONS = 2_000
#: A run warns of what happens to more than this share of its events.
NOTABLE_SHARE = 0.01
#: A tally holds whole numbers, so it counts the variance from a readout calibration in these units.
CALIBRATION_UNIT = 1e-3


def require_within(value: float, limit: float, what: str, cure: str) -> None:
    """Refuse a ``value`` that is above ``limit`` or is not a number."""
    if not value <= limit:
        finding = what + f" is {_show(value)}, above the limit of {_show(limit)}."
        raise QvpsError(finding + " " + cure if cure else finding)


def _show(number: float) -> str:
    return f"{number:.0f}" if number < 1e9 else f"{number:.3g}"
