"""The backend of a `Runner`: each round is one job, which the user runs and answers."""

from functools import partial
from typing import TYPE_CHECKING

from qvps_qiskit.backends.backend import JobBackend
from qvps_qiskit.backends.protocol import Executor
from qvps_qiskit.model.states import Group

if TYPE_CHECKING:
    from qvps_qiskit.devices.jobs.user_round import UserRound


class UserBackend(JobBackend):
    """Stops a run at each round that lacks its bits.

    Attributes:
        pending: That round, once a run has stopped.
        wait: Whether the caller expects the run to finish, which only a `Runner` can bring about.
    """

    ran_on = "the user's own executor, through a Runner"
    noisy = True
    pending: "UserRound | None" = None
    wait = False

    def require_room(self, group: Group) -> None:
        # Any state can be prepared, but working this out checks the flavours of one that is small.
        _ = group.tractable

    def executor(self, chunk: int) -> Executor:
        from qvps_qiskit.devices.jobs.executor import JobExecutor
        from qvps_qiskit.devices.jobs.user_round import UserRound

        return JobExecutor(self, chunk, partial(UserRound, self))
