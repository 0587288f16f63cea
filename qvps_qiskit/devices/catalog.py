"""The table of all backends, and the ways in which users name one."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from qvps_qiskit.backends.backend import Backend
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.simulators import AerMps, AerStateVector, NumpyBackend
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.settings import suggestion
from qvps_qiskit.base.text import quoted
from qvps_qiskit.base.toml import read_toml
from qvps_qiskit.devices.device import EditedFakeDevice, FakeDevice
from qvps_qiskit.devices.remote import IbmDevice, RemoteDevice, SamplerDevice
from qvps_qiskit.devices.user import UserBackend

if TYPE_CHECKING:
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2

BACKENDS: dict[str, type[Backend]] = {
    "aer": AerStateVector,
    "aer:mps": AerMps,
    "classical": NumpyBackend,
    "fake:NAME": FakeDevice,
    "ibm": IbmDevice,
    "ibm:NAME": IbmDevice,
}
#: These stand for the user's own objects, which no name can give.
_OBJECTS: dict[str, type[Backend]] = {
    "qiskit:NAME": RemoteDevice,
    "sampler:NAME": SamplerDevice,
    "runner": UserBackend,
}
#: The backends of objects that have a fingerprint. On IBM's devices, whose calibrations drift, it
#: is only that of a sampler's options.
_WITH_FINGERPRINT = _OBJECTS | {"fake:NAME": EditedFakeDevice, "ibm:NAME": IbmDevice}
_EXPECTED = "backend: expected a name, a profile or a Qiskit BackendV2 or BaseSamplerV2."


def _table_key(name: str) -> str:
    """Return a backend's name as the tables spell it: ``fake:NAME`` for ``fake:kingston``."""
    name = name.lower()
    kind, _, device = name.partition(":")
    return f"{kind}:NAME" if device and name not in BACKENDS else name


def backend_of(
    profile: Profile,
    given: "BackendV2 | BaseSamplerV2 | None" = None,
    fingerprint: str | None = None,
) -> Backend:
    """Return the backend of a profile. ``given`` is the Qiskit object that it stands for."""
    kinds = BACKENDS if fingerprint is None else _WITH_FINGERPRINT
    key = _table_key(profile.backend)
    if key in _OBJECTS and fingerprint is None:
        raise QvpsError("backend: a Qiskit backend object can only be passed from Python.")
    if key not in kinds:
        hint = suggestion(profile.backend, (n.replace("NAME", "kingston") for n in BACKENDS))
        raise QvpsError(
            f"backend: {quoted(profile.backend)} is not {', '.join(BACKENDS)} or the path of a "
            f"profile. {hint}"
        )
    return kinds[key](profile, given, fingerprint)


def user_backend() -> UserBackend:
    """Return the backend of a `Runner`. Nothing is known of what runs its circuits."""
    return UserBackend(Profile(backend="runner"), fingerprint="user")


def choose_backend(choice: object, pass_manager: object = None) -> Backend:
    """Return the backend for a name, a profile's path or keys, or a Qiskit backend or sampler."""
    given = qiskit_object(choice)
    if given is not None:
        backend = _from_qiskit(given)
        if isinstance(choice, Mapping):
            profile = Profile(**{**choice, "backend": backend.profile.backend})
            backend = replace(backend, profile=profile)
    elif isinstance(choice, Mapping):
        backend = backend_of(Profile(**choice))
    else:
        backend = _from_name_or_path(str(choice))
    return backend if pass_manager is None else backend.with_pass_manager(pass_manager)


def qiskit_object(choice: object) -> object:
    """Return the object in a choice of backend, by itself or among a profile's keys, if any."""
    if choice is None:
        raise QvpsError(_EXPECTED)
    named = choice.get("backend") if isinstance(choice, Mapping) else choice
    return None if isinstance(named, str | Path) else named


def _from_qiskit(choice: object) -> Backend:
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2
    from qiskit_ibm_runtime import IBMBackend
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

    if isinstance(choice, BaseSamplerV2):
        return _from_sampler(choice)
    if not isinstance(choice, BackendV2):
        raise QvpsError(_EXPECTED)
    if isinstance(choice, IBMBackend):
        return backend_of(Profile(backend=f"ibm:{choice.name}"), choice)
    return _from_fake_device(choice) if isinstance(choice, FakeBackendV2) else _from_object(choice)


def _from_sampler(sampler: "BaseSamplerV2") -> Backend:
    """Return the backend for a sampler. On IBM Quantum it only lends its device and its options."""
    from qvps_qiskit.devices.objects.samplers import ibm_device_of, ibm_fingerprint, own_sampler

    device = ibm_device_of(sampler)
    if device is not None:
        profile = Profile(backend=f"ibm:{device.name}")
        return backend_of(profile, sampler, ibm_fingerprint(sampler.options))
    profile = Profile(backend=f"sampler:{type(sampler).__name__}")
    return backend_of(profile, sampler, own_sampler(sampler).fingerprint())


def _from_object(device: "BackendV2") -> Backend:
    """Return the backend that sends circuits to the ``run`` method of an object."""
    from qvps_qiskit.devices.fingerprint import fingerprint

    return backend_of(Profile(backend=f"qiskit:{device.name}"), device, fingerprint(device))


def _from_fake_device(device: "BackendV2") -> Backend:
    """Return the backend for one of IBM's fake devices, with any edits that the user has made."""
    from qiskit_aer import AerSimulator

    from qvps_qiskit.devices.fingerprint import fingerprint
    from qvps_qiskit.devices.noise.snapshots import is_snapshot, own_options

    options = own_options(device)
    if options:
        # A rehearsal takes all its noise from the target, and would pass over these.
        return _from_object(AerSimulator.from_backend(device, **options))
    profile = Profile(backend=f"fake:{device.name.removeprefix('fake_')}")
    if is_snapshot(device):
        return backend_of(profile)
    # An event's circuit is found by making it again, which later edits must not disturb.
    return backend_of(profile, copy.deepcopy(device), fingerprint(device))


def _from_name_or_path(text: str) -> Backend:
    is_path = text.lower().endswith(".toml") or "/" in text or Path(text).is_file()
    if _table_key(text) in (*BACKENDS, *_OBJECTS) or not is_path:
        return backend_of(Profile(backend=text))
    return read_toml(Path(text), lambda **keys: backend_of(Profile(**keys)))
