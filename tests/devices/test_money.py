"""Charges, budgets and recovery, with the real Runtime client against the stand-in server."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from qiskit_ibm_runtime import QiskitRuntimeService
from support.common import ALPHA, DATA, card, counts, p_value, qvps, reference
from support.ibm import PROFILE, RUN, assert_each_ran_once, run
from support.stand_in import CRN, DEVICE, OTHER_CRN, TOKEN

import qvps_qiskit as qv

pytestmark = pytest.mark.slow


def spent(server):
    return sum(job.bill for job in server.jobs.values())


def test_a_job_is_on_disk_before_ibm_receives_it(server):
    """Otherwise a crash during the request would leave a paid job that the folder does not know."""
    on_disk = []

    def read_the_folder():
        on_disk.append(json.loads(Path("run/run.json").read_text())["jobs"])

    server.before_submission = read_the_folder
    (job,) = run(fold=True, backend=PROFILE | {"job_fill": 0.9}).info["jobs"]
    (records,) = on_disk
    assert [record["tag"] for record in records] == [job["tag"]]
    assert records[0]["state"] == "intended"


def test_a_bill_is_asked_for_until_it_is_final_and_a_free_failure_is_free(server):
    def on_poll(job):
        if job.id == "job0":
            job.status = "Failed"
        else:
            server.complete(job)

    server.seconds = 30
    server.pending = 6
    server.on_poll = on_poll
    with pytest.warns(qv.QvpsWarning, match="job0 failed"):
        jobs = run().info["jobs"]
    assert [job["seconds"] for job in jobs] == [0, 30, 30, 30]
    assert qv.Submission("run").status().to_dict()["qpu_seconds"] == spent(server) == 90


@pytest.mark.parametrize(("budget", "done"), [(5, 0), (70, 2)])
def test_ibm_enforces_the_budget_on_all_jobs_together(server, undisturbed, budget, done):
    def within_budget(_):
        out = [job for job in server.jobs.values() if job.status == "Queued"]
        promised.append(spent(server) + sum(job.request.get("cost", 10_800) for job in out))

    server.seconds = 30
    server.after_submission = within_budget
    promised = []
    with pytest.raises(qv.RunStoppedError, match=f"budget of {budget} QPU seconds"):
        run(max_qpu_seconds=budget)
    assert max(promised) <= budget
    # The estimate is corrected, so that no job is sent only to be stopped.
    assert len(server.finished) == done
    assert spent(server) == max(30 * done, 5)
    run(max_qpu_seconds=1000)
    assert_each_ran_once(server, undisturbed)


def test_a_run_stays_with_the_account_and_instance_of_its_backend_object(server):
    url = server.environment["QISKIT_IBM_URL"]
    QiskitRuntimeService.save_account(token=TOKEN, instance=OTHER_CRN, url=url, name="group")
    try:
        device = QiskitRuntimeService(name="group").backend(DEVICE)
        qv.submit(**RUN, backend=device, fold=True, yes=True)
        info = json.loads(Path("run/run.json").read_text())
        with pytest.raises(qv.QvpsError, match="began in the instance"):
            run(backend=PROFILE | {"instance": CRN}, fold=True)
        assert len(run(fold=True)) == 30
    finally:
        QiskitRuntimeService.delete_account(name="group")
    assert info["account"] == "group"
    assert info["instance"] == OTHER_CRN
    assert [job.instance for job in server.jobs.values()] == [OTHER_CRN]


def test_a_job_that_ibm_does_not_know_blocks_nothing(server, undisturbed):
    server.on_poll = lambda job: None
    qv.submit(**RUN, backend=PROFILE, yes=True)
    server.forgotten = {"job0"}
    server.on_poll = server.complete
    for _ in range(2):
        with pytest.raises(qv.RunStoppedError, match=r"job0 is not known.*qvps cancel"):
            run()
    assert server.finished == ["job1"]
    assert len(server.jobs) == 2
    assert "lost" in qvps("status", "run").output
    assert "Cancelled 1 jobs" in qvps("cancel", "run").output
    run()
    assert_each_ran_once(server, undisturbed)


@pytest.mark.parametrize(("life", "seconds"), [(6, 3), (600, 700)], ids=["foreseen", "not"])
def test_no_job_is_lost_to_the_end_of_a_batch(server, undisturbed, life, seconds, recwarn):
    server.batch_life = life
    server.seconds = seconds
    run(retries=0)
    batches = [job.request.get("session_id") for job in server.jobs.values()]
    share_a_batch = batches[0] is not None and batches[0] == batches[1]
    assert share_a_batch == (life == 600)
    assert_each_ran_once(server, undisturbed)


def test_a_rate_limit_is_waited_out(server, undisturbed):
    def complete_and_limit(job):
        server.complete(job)
        server.limited = 2

    refusals = iter([429, 429])
    server.before_submission = lambda: next(refusals, None)
    server.on_poll = complete_and_limit
    run()
    assert_each_ran_once(server, undisturbed)


def test_a_permanent_refusal_is_not_told_to_try_again(server):
    server.before_submission = lambda: 400
    with pytest.raises(qv.QvpsError, match=r"refused the job.*No, thank you") as error:
        run()
    assert not isinstance(error.value, qv.RunStoppedError)
    assert not Path("run/run.json").exists()


@pytest.mark.long
@pytest.mark.parametrize("options", [{"shots_per_plan": 3}, {"fold": True}, {"events": 2}], ids=str)
def test_the_folder_alone_finishes_a_run_and_draws_it_with_other_random_numbers(
    server, monkeypatch, options
):
    source = card("strong")
    if "events" in options:
        source = {"initial": {"lhe": shutil.copy(DATA / "lhe" / "dark-clean.lhe", "in.lhe")}}
    handle = qv.submit(
        source, **RUN | {"events": 6} | options, backend=PROFILE | {"job_fill": 0.9}, yes=True
    )
    Path("in.lhe").unlink(missing_ok=True)
    monkeypatch.setattr(
        np.random, "default_rng", lambda seed=None: np.random.Generator(np.random.SFC64(seed))
    )
    result = handle.result()
    executed = [job.content for job in server.jobs.values()]
    assert len(executed) == len(set(executed)) == len(result.info["jobs"])
    monkeypatch.setattr(
        np.random, "default_rng", lambda seed=None: np.random.Generator(np.random.Philox(seed))
    )
    server.down = True
    for number in (0, len(result) - 1):
        assert qv.load("run").event(number).circuit().count_ops()["measure"]


def test_ten_thousand_folded_events_are_one_job_of_sweeps(server):
    result = run(events=10_000, fold=True, backend=PROFILE | {"job_fill": 0.9})
    assert p_value(counts(result), reference("paper")) > ALPHA
    (job,) = server.jobs.values()
    assert max(job.rows) <= 4 * min(job.rows)
    circuits = result.info["tally"]["circuits"]
    # The events' own lines lie three side by side, and the pairs alone.
    assert 10_000 < circuits < 11_500
    assert circuits - 6_666 <= sum(job.rows) < 1.02 * (circuits - 6_666)
    assert not any({"if_else", "reset"} & set(circuit.count_ops()) for circuit in job.circuits)


def test_extending_a_run_asks_first_and_pays_for_the_new_events_alone(server, monkeypatch):
    first = run(events=6)
    before = Path("run/run.json").read_bytes()
    jobs = first.info["jobs"]
    monkeypatch.setattr("builtins.input", lambda _: "n")
    with pytest.raises(qv.RunStoppedError, match="Nothing was submitted"):
        run(events=9, yes=False)
    assert Path("run/run.json").read_bytes() == before
    longer = run(events=9)
    assert longer.info["jobs"][: len(jobs)] == jobs
    assert longer.info["jobs"][len(jobs)]["circuits"] == 3
    assert qv.merge("run", output="merged").event(7).circuit() == longer.event(7).circuit()
