"""The table of all schedules, each with the shower that carries it out."""

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.messages import option
from qvps_qiskit.base.settings import suggestion
from qvps_qiskit.base.text import quoted
from qvps_qiskit.model.physics import Physics
from qvps_qiskit.schedules.exact import ExactSchedule
from qvps_qiskit.schedules.folding import FoldedExact, FoldedGrid
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.schedules.schedule import Schedule
from qvps_qiskit.schedules.stepwise import StepwiseSchedule
from qvps_qiskit.shower.classical import ClassicalShower
from qvps_qiskit.shower.folded import FoldedShower
from qvps_qiskit.shower.hybrid import HybridShower
from qvps_qiskit.shower.shower import Shower
from qvps_qiskit.shower.stepwise import StepwiseShower

#: In the order of preference.
SHOWERS: dict[type[Schedule], type[Shower]] = {
    Schedule: ClassicalShower,
    ExactSchedule: HybridShower,
    GridSchedule: HybridShower,
    StepwiseSchedule: StepwiseShower,
    FoldedExact: FoldedShower,
    FoldedGrid: FoldedShower,
}


def find_schedule(
    name: str,
    steps: int | None,
    physics: Physics,
    backend: Backend,
    shots: int,
    *,
    fold: bool,
    control: bool,
) -> type[Schedule]:
    """Return the first schedule of this name that can serve. ``auto`` stands for any name."""
    names = dict.fromkeys(["auto", *(kind.name for kind in SHOWERS if kind.folded == fold)])
    reason: str | None = (
        option("schedule")
        + f": there is no schedule {quoted(name)}"
        + (" with " + option("fold", True) if fold else "")
        + f". {suggestion(name, names)}"
    )
    for kind, shower in SHOWERS.items():
        suits = (kind.stepped or steps is None) and (shower.dynamic or fold or not control)
        named = kind.name == name or (name == "auto" and suits)
        if named and kind.folded == fold:
            reason = shower.obstacle(physics, backend, shots) or kind.obstacle(physics)
            if control:
                reason = reason or shower.obstacle_to_control(physics, backend)
            if reason is None:
                return kind
    raise QvpsError(reason)


def stored_schedule(
    name: str, physics: Physics, backend: Backend, shots: int, *, fold: bool
) -> type[Schedule]:
    """Return the schedule that a run has used, even if today's release would refuse it."""
    for kind, shower in SHOWERS.items():
        if (kind.name, kind.folded) == (name, fold) and not shower.obstacle(
            physics, backend, shots
        ):
            return kind
    raise QvpsError(f"there is no schedule {quoted(name)} for {backend.profile.backend}")
