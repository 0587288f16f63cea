"""What decides a run's events, by the names that users know. A budget, say, does not."""

from collections.abc import Mapping

from qvps_qiskit.base.differences import Opaque, difference
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.text import printable
from qvps_qiskit.cards.files import digest_of
from qvps_qiskit.runs.generator import EventGenerator

SEED = "seed"
STEPS = "number of steps"
EVENTS = "number of events"
CONTENT = "card: the content of its LHE file, circuit or function"
OBJECT = "backend object: the content of its target, noise model or options"
PASS_MANAGER = "pass manager: the content of its passes"


def _flattened(keys: Mapping[str, object], prefix: str) -> dict[str, object]:
    """Return nested keys on one level, with dots in their names."""
    found: dict[str, object] = {}
    for key, value in keys.items():
        name = prefix + printable(key)
        if isinstance(value, Mapping):
            found |= _flattened(value, f"{name}.")
        else:
            found[name] = value
    return found


def card_identity(generator: EventGenerator) -> dict[str, object]:
    """Return the keys of a run's Spec."""
    setup = generator.setup
    keys: dict[str, object] = {"card: variations": list(setup.variations)}
    keys |= _flattened(setup.spec, "card: ")
    # The file may have moved. Its content counts, below.
    keys.pop("card: initial.lhe", None)
    return keys


def identity(generator: EventGenerator) -> dict[str, object]:
    """Return all that must be the same for two runs to be the same."""
    setup = generator.setup
    backend = generator.backend
    return card_identity(generator) | {
        "card: the content of its Pythia card": Opaque(setup.source.settings),
        SEED: generator.seed,
        **backend.identity(),
        OBJECT: Opaque(backend.fingerprint),
        PASS_MANAGER: Opaque(backend.pass_manager_fingerprint),
        "schedule": generator.schedule.name,
        option("fold"): generator.schedule.folded,
        option("mitigate"): generator.mitigate,
        option("control"): generator.control,
        STEPS: generator.schedule.steps,
        "number of shots per plan": generator.shots_per_plan,
        EVENTS: generator.events,
        CONTENT: Opaque(digest_of(setup)),
    }


def require_control_of(run: EventGenerator, control: EventGenerator) -> None:
    """Refuse two runs that differ by more than the dephasing, their seeds and their sizes."""
    if run.control or not control.control:
        raise QvpsError(
            "The test needs an ordinary run, and a control that was made with "
            + option("control", True)
            + "."
        )
    free = dict.fromkeys((SEED, EVENTS, option("control")))
    found = difference(identity(control) | free, identity(run) | free)
    if found:
        raise QvpsError(
            "The control has a different " + found + ", so the two would differ without any "
            "interference."
        )
