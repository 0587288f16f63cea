"""A run on the stand-in server, and what every test of one checks."""

import json
import logging
from pathlib import Path

import pytest
from qiskit_ibm_runtime import ibm_backend

import qvps_qiskit as qv
from qvps_qiskit.devices.compiling import compiler
from support.common import same_events
from support.stand_in import TOKEN, StandIn

# A small job_fill cuts the first round of these few events into two jobs.
PROFILE = {"backend": "ibm", "poll_seconds": 0.01, "submissions_per_minute": 1000, "job_fill": 0.07}
RUN = {"events": 30, "seed": 1, "output": "run"}
COMMAND = ["run", "--events", 30, "--seed", 1, "--backend", "ibm.toml", "--output", "run"]


def run(**changes):
    profile = PROFILE | {
        key: changes.pop(key) for key in ("retries", "max_qpu_seconds") if key in changes
    }
    return qv.run(**RUN | {"backend": profile, "yes": True} | changes)


def _made_once(make):
    """Return a function that calls ``make`` the first time, and gives that result ever after."""
    made = []

    def first_result(*arguments, **options):
        if not made:
            made.append(make(*arguments, **options))
        return made[0]

    return first_result


def _shared_if_usual(make):
    """Return a maker of compilers that shares the one with the usual settings."""
    usual = _made_once(make)

    def compiler_for(*arguments, **settings):
        is_usual = not any(settings[key] for key in ("passes", "options", "tile_gap"))
        return (usual if is_usual else make)(*arguments, **settings)

    return compiler_for


# Every server has the same device. So the tests of one process parse its calibration once, and
# compile each shape once. Tests that start a process of their own do all of it afresh.
_SHARED = [
    (ibm_backend, name, _made_once(getattr(ibm_backend, name)))
    for name in ("properties_from_server_data", "convert_to_target")
]
_SHARED += [(compiler, "Compiler", _shared_if_usual(compiler.Compiler))]


def serve(monkeypatch):
    server = StandIn()
    for module, name, shared in _SHARED:
        monkeypatch.setattr(module, name, shared)
    for name, value in server.environment.items():
        monkeypatch.setenv(name, value)
    return server


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    with pytest.MonkeyPatch.context() as monkeypatch:
        server = serve(monkeypatch)
        result = run(output=tmp_path_factory.mktemp("undisturbed"))
        server.close()
    return result


@pytest.fixture
def server(monkeypatch, undisturbed, capsys, caplog):
    Path("ibm.toml").write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in PROFILE.items()))
    caplog.set_level(logging.INFO)
    server = serve(monkeypatch)
    yield server
    server.close()
    logs = [record.getMessage() for record in caplog.get_records("call")]
    assert TOKEN not in "".join([*capsys.readouterr(), *logs])
    assert not [p for p in Path().rglob("*") if p.is_file() and TOKEN.encode() in p.read_bytes()]


def assert_each_ran_once(server, undisturbed):
    executed = [job.content for job in server.jobs.values() if job.executed]
    assert len(executed) == len(set(executed)) == len(undisturbed.info["jobs"])
    assert same_events(qv.load("run"), undisturbed)
