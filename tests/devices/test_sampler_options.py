"""What the options of a Runtime sampler do to a run, against the stand-in server."""

from pathlib import Path

import pytest
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import QiskitRuntimeService, Sampler
from support.common import same_events
from support.ibm import PROFILE, RUN, run
from support.stand_in import DEVICE

import qvps_qiskit as qv
from qvps_qiskit.circuits import rules
from qvps_qiskit.devices.jobs.round_files import RoundFiles

pytestmark = pytest.mark.slow

PRIVATE = {"environment": {"private": True}}


def profile_with(options, **keys):
    sampler = Sampler(QiskitRuntimeService().backend(DEVICE), options)
    return PROFILE | {"backend": sampler, "job_fill": 0.9} | keys


@pytest.mark.parametrize("rep_delay", [0.0, 2e-3])
def test_the_price_has_the_samplers_rep_delay(server, rep_delay):
    server.seconds = None
    server.random_bits = True
    profile = profile_with({"execution": {"rep_delay": rep_delay}}, tiles=1)
    options = {"backend": profile, "events": 2000, "seed": 1, "fold": True}
    estimate = qv.estimate(**options)
    result = run(**options)
    charged = sum(job.bill for job in server.jobs.values())
    assert estimate.qpu_seconds == pytest.approx(charged, rel=0.03)
    assert sum(job["estimate"] for job in result.info["jobs"]) == pytest.approx(charged, rel=0.03)


@pytest.mark.parametrize(
    ("options", "shots"),
    [
        ({"twirling": {"enable_gates": True, "enable_measure": True}}, 1),
        ({"twirling": {"enable_gates": True}}, 4),
        ({"dynamical_decoupling": {"enable": True, "sequence_type": "XY4"}}, 1),
    ],
    ids=["twirled", "twirled four times", "decoupled"],
)
def test_jobs_keep_the_limit_once_they_are_twirled_or_decoupled(
    server, monkeypatch, options, shots
):
    monkeypatch.setattr(rules, "JOB_INSTRUCTIONS", 20_000)
    server.on_poll = lambda job: None
    profile = profile_with(options, tiles=1, job_fill=1)
    changes = {"backend": profile, "events": 400, "shots_per_plan": shots}
    qv.submit(**RUN | changes, fold=True, yes=True)
    # The first job holds one batch, so no sweep of it is filled up.
    assert 19_000 < server.jobs["job0"].instructions <= 20_000


def test_qubits_must_be_initialised(server):
    options = {"execution": {"init_qubits": False}}
    for backend in (profile_with(options), Sampler(AerSimulator(), options)):
        with pytest.raises(qv.QvpsError, match="init_qubits=False"):
            run(backend=backend, fold=True)
    assert not server.jobs


@pytest.mark.parametrize("forgotten", [set(), {"job0"}], ids=["known", "forgotten"])
def test_results_that_cancel_finds_are_kept(server, forgotten):
    options = {"backend": profile_with(PRIVATE), "fold": True}
    server.no_results = {"job0": 404}
    with pytest.raises(qv.RunStoppedError, match="job0 is done, but"):
        run(**options)
    server.no_results = {}
    for _ in range(2):
        assert qv.Submission("run").cancel() == 0
    server.forgotten = forgotten
    result = run(**options)
    assert [job.fetched for job in server.jobs.values()] == [1]
    assert not list(Path("run").rglob("fetched-*"))
    assert same_events(result, run(**options, output="again"))


def test_results_are_kept_if_storing_them_is_interrupted(server, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    options = {"backend": profile_with(PRIVATE), "fold": True}
    with monkeypatch.context() as patch:
        patch.setattr(RoundFiles, "store", interrupt)
        with pytest.raises(KeyboardInterrupt):
            run(**options)
    assert len(run(**options)) == 30
    assert [job.fetched for job in server.jobs.values()] == [1]
