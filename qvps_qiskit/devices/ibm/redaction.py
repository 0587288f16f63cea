"""Keep credentials out of what IBM's client logs and warns of while it works for us.

A server can echo what it was sent, and the client repeats what servers say. So for the length of a
call, the client's loggers get a filter, which acts in the calling thread alone. The client has one
warning that quotes a server. It is ignored for that time, since a warning cannot be edited.
"""

import logging
import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

_HIDDEN = "[hidden]"
_ACCESS_TOKEN = re.compile(r"eyJ[\w-]+\.[\w-]+\.[\w-]*")
# The client, and the libraries through which it talks, as their loggers are named.
_CLIENT_NAMES = (
    "qiskit_ibm_runtime",
    "ibm_cloud_sdk_core",
    "ibm-cloud-sdk-core",
    "ibm_platform_services",
    "requests",
    "urllib3",
)
_QUOTING_WARNING = "Unable to retrieve IBM Cloud access token"


class Redactor:
    """Hides the given API keys, and any access token."""

    def __init__(self, secrets: Iterable[str | None]) -> None:
        self._secrets = {secret for secret in secrets if secret}

    def redact(self, text: object) -> str:
        """Return the text without credentials."""
        clean = _ACCESS_TOKEN.sub(_HIDDEN, str(text))
        for secret in self._secrets:
            clean = clean.replace(secret, _HIDDEN)
        return clean

    @contextmanager
    def client_call(self) -> Iterator[None]:
        """Redact the client's logs in this thread."""
        token = _CURRENT_REDACTOR.set(self)
        try:
            with _FILTERS.installed():
                yield
        finally:
            _CURRENT_REDACTOR.reset(token)


_CURRENT_REDACTOR: ContextVar[Redactor | None] = ContextVar("qvps_redactor", default=None)


def _redact_record(record: logging.LogRecord) -> bool:
    """Filter a log record. A traceback is dropped, since its errors quote the server too."""
    redactor = _CURRENT_REDACTOR.get()
    if redactor is not None:
        record.msg = redactor.redact(record.getMessage())
        record.args = ()
        record.exc_info = None
    return True


class _Filters:
    """Keeps the filters in place for as long as any thread is in a call."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._undo = ExitStack()

    @contextmanager
    def installed(self) -> Iterator[None]:
        with self._lock:
            self._calls += 1
            self._install()
        try:
            yield
        finally:
            with self._lock:
                self._calls -= 1
                if not self._calls:
                    self._undo.close()

    def _install(self) -> None:
        for filterer in _client_loggers_and_handlers():
            if _redact_record not in filterer.filters:
                filterer.addFilter(_redact_record)
                self._undo.callback(filterer.removeFilter, _redact_record)
        if self._calls == 1:
            warnings.filterwarnings("ignore", _QUOTING_WARNING, module="qiskit_ibm_runtime")
            self._undo.callback(_remove_warning_filter, warnings.filters[0])


def _remove_warning_filter(entry: object) -> None:
    # Another thread's `catch_warnings` may have put an older list back.
    with suppress(ValueError):
        warnings.filters.remove(entry)  # type: ignore[attr-defined]


_FILTERS = _Filters()


def _client_loggers_and_handlers() -> list[logging.Filterer]:
    """The handlers also see the records of loggers that are first made during the call."""
    loggers = [
        logger
        for name, logger in logging.root.manager.loggerDict.copy().items()
        if name.startswith(_CLIENT_NAMES) and isinstance(logger, logging.Logger)
    ]
    handlers = [handler for logger in (*loggers, logging.root) for handler in logger.handlers]
    if logging.lastResort is not None:
        handlers.append(logging.lastResort)
    return [*loggers, *handlers]
