"""What decides a run's events, by the names that users know. A budget, say, does not."""

from collections.abc import Mapping
from typing import Any

from qvps_qiskit.backends.backend import UNKNOWN
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.text import printable
from qvps_qiskit.runs.generator import EventGenerator

SEED, STEPS, EVENTS = "seed", "number of steps", "number of events"
CONTENT = "card: the content of its LHE file, circuit or function"
OBJECT = "backend object: the content of its target, noise model or options"


def _flat(keys: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in keys.items():
        name = prefix + printable(key)
        found |= _flat(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return found


def identity(generator: EventGenerator) -> dict[str, Any]:
    """Return all that must be the same for two runs to be the same."""
    card = generator.card
    keys = {"card: variations": list(card.variations)} | _flat(card.sections, "card: ")
    keys.pop("card: initial.lhe", None)
    return keys | {
        SEED: generator.seed,
        **generator.backend.identity(),
        OBJECT: generator.backend.fingerprint,
        "schedule": generator.schedule.name,
        option("fold"): generator.schedule.folded,
        STEPS: generator.schedule.steps,
        "number of shots per plan": generator.shots_per_plan,
        EVENTS: generator.events,
        CONTENT: card.digest(),
    }


def difference(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> str | None:
    """Name the first thing that differs, with its values where they mean something."""
    for key in [*ours, *theirs]:
        there, here = ours.get(key), theirs.get(key)
        if key == OBJECT and UNKNOWN in (there, here):
            continue
        if there != here:
            return key if "content" in key else key + f" ({there!r:.60} there, {here!r:.60} here)"
    return None
