"""Call IBM's client: wait out its rate limit, and turn its errors into ours, without secrets."""

import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from qiskit_ibm_runtime.exceptions import (
    IBMInputValueError,
    IBMNotAuthorizedError,
    RuntimeJobNotFound,
)

from qvps_qiskit.base.errors import QvpsError, RunStoppedError
from qvps_qiskit.devices.ibm.redaction import Redactor
from qvps_qiskit.devices.jobs.packing import TooLargeError
from qvps_qiskit.devices.jobs.service import RefusedError

#: So many characters of what IBM says are passed on.
LONGEST_REASON = 600
#: How IBM says that a job is too large.
TOO_LARGE = re.compile(r"code\W{0,5}(1520|6073)\b|\b413 Client Error", re.IGNORECASE)
_ACCOUNT_HELP = (
    "Save an account with QiskitRuntimeService.save_account, or set QISKIT_IBM_TOKEN and "
    "QISKIT_IBM_INSTANCE."
)
_RATE_LIMIT = re.compile(r"\b429 Client Error|too many requests|rate.?limit", re.IGNORECASE)
_REFUSAL = re.compile(r"\W*Failed to run program.*?\b4(00|03|09|13|22) Client Error")
_LONGEST_WAIT_SECONDS = 1800
_LONGEST_PAUSE_SECONDS = 60

Answer = TypeVar("Answer")


class NotFoundError(RunStoppedError):
    """IBM answered 404."""


class IbmCaller:
    """Makes every call to the client. ``device`` is the user's own object, if they gave one."""

    def __init__(self, device: IBMBackend | None, first_pause: float) -> None:
        self.redactor = Redactor(_known_tokens(device))
        self._first_pause = first_pause

    def call(self, request: Callable[[], Answer]) -> Answer:
        """Make a request, and repeat it with growing pauses while IBM's rate limit refuses it."""
        pause = self._first_pause
        waited = 0.0
        while True:
            try:
                return self.call_once(request)
            except RunStoppedError as error:
                if not _RATE_LIMIT.search(str(error)) or waited > _LONGEST_WAIT_SECONDS:
                    raise
            time.sleep(pause)
            waited += pause
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def call_once(self, request: Callable[[], Answer]) -> Answer:
        """Make a request, and turn its failure into one of our errors."""
        try:
            with self.redactor.client_call():
                return request()
        except QvpsError:
            raise
        except Exception as error:
            raise self._explain(error) from None

    def _explain(self, error: Exception) -> QvpsError:
        said = self.redactor.redact(getattr(error, "message", error))[:LONGEST_REASON].rstrip(".")
        if isinstance(error, AccountNotFoundError):
            return QvpsError(f"No IBM Quantum account was found. {_ACCOUNT_HELP}")
        if isinstance(error, InvalidAccountError | IBMNotAuthorizedError):
            return QvpsError(
                f"IBM rejected the account's token, or could not be reached to check it: {said}. "
                + _ACCOUNT_HELP
            )
        if isinstance(error, RuntimeJobNotFound) or getattr(error, "status_code", 0) == 404:
            return NotFoundError(f"IBM does not know what was asked for: {said}.")
        if isinstance(error, IBMInputValueError):
            return QvpsError(f"IBM's client refused the account or the instance: {said}.")
        if _REFUSAL.match(said) and not _RATE_LIMIT.search(said):
            if TOO_LARGE.search(said):
                return TooLargeError(f"IBM refused the job: {said}.")
            return RefusedError(
                f"IBM refused the job: {said}. Sending it again will not help; results "
                "so far are kept. If it is too large, lower job_fill in the profile."
            )
        return RunStoppedError(
            f"Talking to IBM failed: {said}. Jobs that were sent are safe; the same command "
            "picks them up."
        )


def _known_tokens(device: IBMBackend | None) -> list[str | None]:
    """Return every API key that the client could come to use."""
    tokens = [os.environ.get("QISKIT_IBM_TOKEN")]
    # A file of accounts that cannot be read is reported when the client connects.
    with suppress(Exception):
        accounts = QiskitRuntimeService.saved_accounts().values()
        tokens += [account.get("token") for account in accounts]
    if device is not None:
        tokens.append(device.service.active_account().get("token"))
    return tokens
