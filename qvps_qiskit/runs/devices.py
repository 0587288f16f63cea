"""A run's dealings with a device: choosing it, pricing the run, and the dry run."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qvps_qiskit.backends.profile import Profile, read_profile
from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.runs.chunks import ChunkMaker

if TYPE_CHECKING:
    from qvps_qiskit.devices.compiler import Compiler
    from qvps_qiskit.devices.jobs import Estimate
    from qvps_qiskit.devices.remote import Provider


def choose_backend(backend: Any) -> tuple[Profile, Any]:
    """Return the profile for whatever ``backend`` is, and the Qiskit backend if it is one."""
    if isinstance(backend, str | Path):
        return read_profile(backend), None
    if isinstance(backend, Mapping):
        return Profile(**backend), None
    from qiskit.providers import BackendV2
    from qiskit_ibm_runtime import IBMBackend
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

    if not isinstance(backend, BackendV2):
        raise QvpsError("backend: expected a name, a profile or a Qiskit BackendV2.")
    if isinstance(backend, FakeBackendV2):
        return Profile(backend=f"fake:{backend.name.removeprefix('fake_')}"), None
    kind = "ibm" if isinstance(backend, IBMBackend) else "qiskit"
    return Profile(backend=f"{kind}:{backend.name}"), backend


def provider_for(profile: Profile, device: Any, pinned: str | None) -> "Provider":
    """Return the provider of a remote run. One that has begun stays on its ``pinned`` device."""
    from qvps_qiskit.devices.remote import Provider
    from qvps_qiskit.devices.service import BackendService

    if profile.kind == "qiskit":
        return Provider(BackendService(device), profile)
    from qvps_qiskit.devices.ibm import IbmService

    if pinned is not None:
        if profile.device and pinned.lower() not in (profile.device, f"ibm_{profile.device}"):
            raise QvpsError(
                f"This run began on {pinned}. Choose another --output for another device."
            )
        profile = profile.model_copy(update={"backend": f"ibm:{pinned}"})
    return Provider(IbmService(profile, device), profile)


def price(
    maker: ChunkMaker, compiler: "Compiler", name: str, dump: Path | None = None
) -> "Estimate":
    """Estimate all rounds from the first chunk, and write its first round to ``dump`` if given.

    This also refuses, before anything is spent, a plan that the device or a job cannot hold.
    """
    from qiskit import qpy

    from qvps_qiskit.devices.jobs import Meter, circuits_of

    recipe = maker.recipe
    meter = Meter(compiler, recipe.profile.job_fill)
    maker.make(*next(recipe.inputs()), meter)
    if dump is not None:
        for stale in dump.glob("job-*.qpy"):
            stale.unlink()
        work, jobs = meter.first or (None, [])
        for index, job in enumerate(jobs):
            assert work is not None
            qpy.dump(circuits_of(work, job, compiler)[0], stream := io.BytesIO())
            write_bytes(dump / f"job-{index:04d}.qpy", stream.getbuffer())
    return meter.estimate(name, recipe.events / recipe.size(0))
