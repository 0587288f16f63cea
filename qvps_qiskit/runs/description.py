"""Describe a new run, for its run.json."""

import secrets
from functools import cache
from importlib.metadata import version

from qvps_qiskit.cards.files import digest_of
from qvps_qiskit.runs.generator import EventGenerator
from qvps_qiskit.runs.info import FORMAT_VERSION, RunInfo

_PACKAGES = ("qvps-qiskit", "numpy", "scipy", "qiskit", "qiskit-aer", "qiskit-ibm-runtime")
# Each look-up searches the installed packages.
_version = cache(version)


def versions() -> dict[str, str]:
    """Return the versions of the packages that decide the events."""
    return {name: _version(name) for name in _PACKAGES}


def describe(generator: EventGenerator) -> RunInfo:
    """Return the run.json of a new run.

    A device is checked first, so that a bad one leaves no folder behind.
    """
    setup = generator.setup
    backend = generator.backend
    schedule = generator.schedule
    connection = backend.connect(branches=not schedule.folded)
    return RunInfo(
        format_version=FORMAT_VERSION,
        begun_in_version=FORMAT_VERSION,
        superseded=None,
        state="unfinished",
        card=setup.spec,
        inputs_sha256=digest_of(setup),
        lhe=setup.source.record(),
        seed=generator.seed,
        events=generator.events,
        shots_per_plan=generator.shots_per_plan,
        chunk=generator.chunk,
        earlier=list(generator.earlier),
        merged=[],
        schedule=schedule.name,
        steps=schedule.steps,
        fold=schedule.folded,
        tiles=generator.tiles,
        mitigate=generator.mitigate,
        control=generator.control,
        step_error=schedule.error,
        backend=backend.profile.backend,
        profile=backend.profile.model_dump(),
        backend_fingerprint=backend.fingerprint,
        pass_manager_fingerprint=backend.pass_manager_fingerprint,
        device=connection.pins.device,
        account=connection.pins.account,
        instance=connection.pins.instance,
        ran_on=connection.ran_on,
        versions=versions(),
        tally={},
        # Unlike the seed, this differs between any two folders, so their jobs are never mixed up.
        job_tag=f"qvps-{secrets.token_hex(6)}" if backend.remote else None,
        jobs=[],
    )
