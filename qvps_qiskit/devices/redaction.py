"""Keep credentials out of what IBM's client logs and warns of while it works for us.

A server can echo what it was sent, and the client repeats what servers say. So for the length of a
call, the client's loggers get a filter, and its modules get a stand-in for `warnings`. Both act in
the calling thread alone. Python's record factory and warnings filters are shared by all threads,
and are never touched.
"""

import logging
import re
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import ModuleType

_HIDDEN = "[hidden]"
_ACCESS_TOKEN = re.compile(r"eyJ[\w-]+\.[\w-]+\.[\w-]*")
# The client, and the libraries through which it talks, as their modules and loggers are named.
_CLIENT_NAMES = (
    "qiskit_ibm_runtime",
    "ibm_cloud_sdk_core",
    "ibm-cloud-sdk-core",
    "ibm_platform_services",
    "requests",
    "urllib3",
)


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
    def client_call(self) -> Iterator[list[str]]:
        """Redact the client's logs in this thread, and hold back its warnings.

        Yields:
            A list that receives the client's warnings to the user, redacted.
        """
        call = _Call(self)
        token = _CURRENT_CALL.set(call)
        try:
            with _HOOKS.installed():
                yield call.warnings
        finally:
            _CURRENT_CALL.reset(token)


@dataclass
class _Call:
    redactor: Redactor
    warnings: list[str] = field(default_factory=list)


_CURRENT_CALL: ContextVar[_Call | None] = ContextVar("qvps_client_call", default=None)


def _redact_record(record: logging.LogRecord) -> bool:
    """Filter a log record. A traceback is dropped, since its errors quote the server too."""
    call = _CURRENT_CALL.get()
    if call is not None:
        record.msg = call.redactor.redact(record.getMessage())
        record.args = ()
        record.exc_info = None
    return True


class _ClientWarnings:
    """Stands in for the module `warnings`, and is just that for every other thread."""

    def warn(
        self,
        message: str | Warning,
        category: type[Warning] | None = None,
        stacklevel: int = 1,
        source: object = None,
    ) -> None:
        call = _CURRENT_CALL.get()
        if call is None:
            warnings.warn(message, category, stacklevel=stacklevel + 1, source=source)
            return
        kind = type(message) if isinstance(message, Warning) else category or UserWarning
        if issubclass(kind, UserWarning):
            call.warnings.append(call.redactor.redact(message))

    def __getattr__(self, name: str) -> object:
        return getattr(warnings, name)


class _Hooks:
    """Keeps the filters and the stand-ins in place for as long as any thread is in a call."""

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
        for module in _client_modules():
            if vars(module).get("warnings") is warnings:
                vars(module)["warnings"] = _ClientWarnings()
                self._undo.callback(setattr, module, "warnings", warnings)


_HOOKS = _Hooks()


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


def _client_modules() -> list[ModuleType]:
    return [
        module
        for name, module in sys.modules.copy().items()
        if name.startswith(_CLIENT_NAMES) and isinstance(module, ModuleType)
    ]
