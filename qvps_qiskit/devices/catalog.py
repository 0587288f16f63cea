"""The table of all backends, and the ways in which users name one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.simulators import AerMps, AerStateVector, NumpyBackend
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import suggestion
from qvps_qiskit.base.text import quoted
from qvps_qiskit.base.toml import read_toml
from qvps_qiskit.devices.device import FakeDevice, IbmDevice, RemoteDevice

BACKENDS: dict[str, type[Backend]] = {
    "aer": AerStateVector,
    "aer:mps": AerMps,
    "classical": NumpyBackend,
    "fake:NAME": FakeDevice,
    "ibm": IbmDevice,
    "ibm:NAME": IbmDevice,
}
#: Stands for the user's own backend object, which no name can give.
_OBJECT = "qiskit:NAME"


def _row(name: str) -> str:
    kind, _, device = name.lower().partition(":")
    return f"{kind}:NAME" if device and name.lower() not in BACKENDS else name.lower()


def backend_of(profile: Profile, given: Any = None) -> Backend:
    """Return the backend of a profile. ``given`` is the Qiskit object that it stands for."""
    if (kind := (BACKENDS | {_OBJECT: RemoteDevice}).get(_row(profile.backend))) is None:
        hint = suggestion(profile.backend, (n.replace("NAME", "kingston") for n in BACKENDS))
        raise QvpsError(
            f"backend: {quoted(profile.backend)} is not {', '.join(BACKENDS)} or the path of a "
            f"profile. {hint}"
        )
    if isinstance(backend := kind(profile), RemoteDevice):
        backend.given = given
    return backend


def choose_backend(choice: Any) -> Backend:
    """Return the backend for a name, a profile's path or keys, or a Qiskit backend object."""
    if isinstance(choice, str | Path):
        return _named(str(choice))
    if isinstance(choice, Mapping):
        return backend_of(Profile(**choice))
    from qiskit.providers import BackendV2
    from qiskit_ibm_runtime import IBMBackend
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

    if not isinstance(choice, BackendV2):
        raise QvpsError("backend: expected a name, a profile or a Qiskit BackendV2.")
    if isinstance(choice, FakeBackendV2):
        return _named(f"fake:{choice.name.removeprefix('fake_')}")
    kind = "ibm" if isinstance(choice, IBMBackend) else "qiskit"
    return backend_of(Profile(backend=f"{kind}:{choice.name}"), choice)


def _named(text: str) -> Backend:
    if _row(text) == _OBJECT:
        raise QvpsError("backend: a Qiskit backend object can only be passed from Python.")
    is_path = text.lower().endswith(".toml") or "/" in text or Path(text).is_file()
    if _row(text) in BACKENDS or not is_path:
        return backend_of(Profile(backend=text))
    content = read_toml(Path(text))
    try:
        return backend_of(Profile(**content))
    except QvpsError as error:
        raise QvpsError(f"{text}: {error}") from None
