"""The backend of a `Runner`: each round is one job, which the user runs and answers."""

from qvps_qiskit.backends.assignment import Assignment
from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.protocol import Executor
from qvps_qiskit.model.states import Group


class UserBackend(Backend):
    """Stops a run at each round that lacks its bits."""

    ran_on = "the user's own executor, through a Runner"
    noisy = True
    remote = True

    def require_room(self, group: Group) -> None:
        # Any state can be prepared, but working this out checks the flavours of one that is small.
        _ = group.tractable

    def executor(self, assignment: Assignment) -> Executor:
        from qvps_qiskit.devices.jobs.executor import JobExecutor
        from qvps_qiskit.devices.jobs.user_round import UserRound

        return JobExecutor(assignment, UserRound)
