"""The options of a run, as the user gave them."""

from dataclasses import dataclass

import numpy as np

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.text import quoted


@dataclass(frozen=True)
class RunOptions:
    """The arguments of `run`. None leaves the choice to us, and the last four change no event."""

    events: int | None = None
    seed: int | None = None
    schedule: str = "auto"
    steps: int | None = None
    shots_per_plan: int = 1
    workers: int | None = None
    scheduler: str | None = None
    yes: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        for name in ("events", "seed", "steps", "shots_per_plan", "workers"):
            require_count(name, getattr(self, name), int(name != "seed"))
        limits.require_within(self.steps or 0, limits.PLAN_STEPS, "--steps", "Use fewer.")
        limits.require_within(self.shots_per_plan, limits.SHOTS_PER_PLAN, "--shots-per-plan", "")
        limits.require_within(self.events or 0, limits.EVENTS, "--events", "Use several seeds.")


def require_count(name: str, value: object, least: int) -> None:
    """Refuse an option that is neither None nor a whole number from ``least`` up."""
    if value is not None and not (isinstance(value, int | np.integer) and value >= least):
        option = name.replace("_", "-")
        raise QvpsError(f"--{option}: must be a whole number from {least} up, not {quoted(value)}.")
