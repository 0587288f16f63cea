"""The real Runtime client against the stand-in server. No test here reaches IBM."""

import json
import multiprocessing.connection
import signal
from itertools import pairwise
from pathlib import Path

import loopback_only
import numpy as np
import pytest
from qiskit_ibm_runtime import QiskitRuntimeService
from support.common import (
    ALPHA,
    DATA,
    card,
    counts,
    long_case,
    p_value,
    qvps,
    reference,
    same_events,
    start,
)
from support.ibm import COMMAND, PROFILE, RUN, assert_each_ran_once, run
from support.killable import killable
from support.stand_in import DEVICE, TOKEN

import qvps_qiskit as qv
from qvps_qiskit.circuits.rules import JOB_BROADCAST, broadcast_cost, violations
from qvps_qiskit.devices.jobs import rounds

pytestmark = pytest.mark.slow


def test_the_guard_refuses_what_is_not_loopback():
    # The hook is called directly, so no socket is involved.
    for event, arguments in (
        ("socket.getaddrinfo", ("example.invalid", 443)),
        ("socket.connect", (None, ("192.0.2.1", 443))),
    ):
        with pytest.raises(loopback_only.ForbiddenConnectionError):
            loopback_only.check(event, arguments)
    loopback_only.check("socket.connect", (None, ("127.0.0.1", 80)))


@pytest.mark.parametrize(("fold", "events"), [(True, 400), long_case(False, 250)])
def test_gluons_are_showered_on_the_device(server, fold, events):
    source = qv.Card.load(card("color")).replace(initial={"q2": 20_000})
    result = run(
        card=source, events=events, fold=fold, backend=PROFILE | {"tiles": 1, "job_fill": 0.9}
    )
    prediction = qv.predict(source)
    assert server.jobs
    assert p_value(counts(result), prediction.probability) > ALPHA
    with_gluons = np.bincount(result.events.n_color_splittings.to_numpy())
    assert p_value(with_gluons, prediction.color_splittings) > ALPHA


@pytest.mark.long
def test_several_rounds_give_the_right_table(server):
    result = run(events=700, backend=PROFILE | {"job_fill": 0.9})
    assert p_value(counts(result), reference("paper")) > ALPHA
    jobs = result.info["jobs"]
    assert len({job["round"] for job in jobs}) >= 2
    assert [(job["state"], job["seconds"]) for job in jobs] == [("done", 3)] * len(server.jobs)
    assert all(s["mode"] == "batch" and not s["open"] for s in server.sessions)
    target = QiskitRuntimeService().backend(DEVICE).target
    for job in server.jobs.values():
        assert job.request["program_id"] == "executor"
        assert job.request["session_id"] is not None
        assert sum(map(broadcast_cost, job.circuits)) <= 0.9 * JOB_BROADCAST
        assert not any(c.parameters or list(violations(c, target)) for c in job.circuits)
    server.down = True
    assert result.event(5).circuit().count_ops()["measure"] > 1
    assert same_events(run(events=700, backend=PROFILE), result)


@pytest.mark.long
def test_a_kill_before_and_after_each_submission(server, undisturbed):
    assert len({job["round"] for job in undisturbed.info["jobs"]}) >= 2
    spared = set()
    deaths = []

    def before():
        if len(server.jobs) not in spared:
            spared.add(len(server.jobs))
            return kill()

    def kill(*_):
        process.kill()
        multiprocessing.connection.wait([process.sentinel])
        return 400

    server.before_submission = before
    server.after_submission = kill
    while not deaths or deaths[-1] == -signal.SIGKILL:
        process = killable(*COMMAND, "--yes")
        process.start()
        process.join()
        deaths.append(process.exitcode)
    assert deaths == [-signal.SIGKILL] * 2 * len(undisturbed.info["jobs"]) + [0]
    assert len(server.jobs) == len(undisturbed.info["jobs"])
    assert_each_ran_once(server, undisturbed)


def test_a_retried_post_makes_a_duplicate_that_is_cancelled(server, undisturbed):
    server.after_submission = lambda job: 502 if job.id == "job0" else None
    with pytest.warns(qv.QvpsWarning, match="second copy"):
        result = run()
    assert server.jobs["job1"].status == "Cancelled"
    assert result.info["jobs"][0]["duplicates"] == {"job1": 0}
    assert_each_ran_once(server, undisturbed)


def end_first_job(server, status, reason):
    def on_poll(job):
        if job.id == "job0":
            job.status = status
            job.reason = reason
        else:
            server.complete(job)

    server.on_poll = on_poll


def test_a_failed_job_is_reported_and_only_its_plans_go_again(server, undisturbed):
    end_first_job(server, "Failed", f"The fridge is warm, {TOKEN}")
    with pytest.warns(qv.QvpsWarning, match=r"job0 failed: The fridge is warm, \[hidden\]"):
        run()
    assert len(server.jobs) == len(undisturbed.info["jobs"]) + 1
    assert_each_ran_once(server, undisturbed)


@pytest.mark.parametrize(("status", "retries"), [("Cancelled", 1), ("Failed", 0)])
def test_a_job_that_ends_badly_stops_the_run_until_it_is_repeated(
    server, undisturbed, status, retries
):
    end_first_job(server, status, "By the administrator")
    with pytest.raises(qv.RunStoppedError, match=r"job0 .*By the administrator"):
        run(retries=retries)
    assert [path.name for path in Path("run/rounds").rglob("bits-*")] == ["bits-0001.npz"]
    assert "By the administrator" in qvps("status", "run").output
    run()
    assert_each_ran_once(server, undisturbed)


def test_results_out_of_order(server, undisturbed):
    server.on_poll = lambda job: (job.id != "job0" or job.looks > 9) and server.complete(job)
    run()
    assert server.finished[:2] == ["job1", "job0"]
    assert_each_ran_once(server, undisturbed)


def test_a_rejected_token_is_one_clear_error_that_does_not_show_it(server):
    server.token = "another"
    process = start(*COMMAND, "--yes")
    output = process.communicate()[0]
    assert process.returncode == 2
    assert "rejected the account's token" in output
    assert TOKEN not in output
    assert len(output.strip().splitlines()) == 1
    assert not Path("run").exists()


def test_without_an_account(server, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    result = qvps(*COMMAND)
    assert result.exit_code == 2
    assert "No IBM Quantum account" in result.output


def test_a_lost_connection_loses_nothing(server, undisturbed):
    server.on_poll = lambda job: setattr(server, "down", True)
    with pytest.raises(qv.RunStoppedError, match="same command"):
        run()
    with pytest.warns(qv.QvpsWarning, match="last known"):
        assert len(qv.Submission("run").status().to_dict()["jobs"]) == 2
    server.down = False
    server.on_poll = server.complete
    run()
    assert_each_ran_once(server, undisturbed)


def test_nothing_is_sent_without_consent(server, undisturbed):
    for answer, seed in (("n\n", 1), ("", 2)):
        result = qvps(*COMMAND, "--seed", seed, answer=answer)
        assert result.exit_code == 1
        assert all(word in result.output for word in ("jobs", "two-qubit gates", "QPU seconds"))
    assert qvps(*COMMAND, "--dry-run").exit_code == 0
    assert not server.jobs
    assert not server.sessions
    assert qvps(*COMMAND, answer="y\n").exit_code == 0
    assert_each_ran_once(server, undisturbed)


def test_a_budget_stops_the_run_cleanly(server, undisturbed):
    with pytest.raises(qv.RunStoppedError, match="budget of 3 QPU seconds"):
        run(max_qpu_seconds=3)
    assert len(server.jobs) == len(list(Path("run/rounds").rglob("bits-*"))) == 1
    run(max_qpu_seconds=100)
    assert_each_ran_once(server, undisturbed)


def test_a_spent_quota_stops_the_run(server):
    server.quota_spent = True
    with pytest.raises(qv.RunStoppedError, match="used up its QPU time"):
        run()
    assert not server.jobs


def test_submit_leave_cancel_and_come_back(server, undisturbed):
    server.on_poll = lambda job: None
    assert not qv.submit(**RUN, backend=PROFILE, yes=True).poll()
    status = json.loads(qvps("status", "run", "--json").stdout)
    assert [job["state"] for job in status["jobs"]] == ["queued", "queued"]
    server.complete(server.jobs["job0"])
    assert "Cancelled 1 jobs" in qvps("cancel", "run").output
    server.on_poll = server.complete
    assert len(qv.Submission("run").result()) == 30
    assert_each_ran_once(server, undisturbed)


def test_damaged_bits_are_fetched_again_and_not_bought_again(server, undisturbed):
    run()
    next(Path("run/rounds").rglob("bits-*")).write_bytes(b"damaged")
    next(Path("run/events").iterdir()).unlink()
    run()
    assert len(server.jobs) == len(undisturbed.info["jobs"])
    assert_each_ran_once(server, undisturbed)


def test_the_submission_rate_is_kept(server, monkeypatch):
    class Clock:
        now = 1e9

        def time(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    monkeypatch.setattr(rounds, "time", Clock())
    profile = PROFILE | {"submissions_per_minute": 1, "poll_seconds": 30, "mode": "job"}
    sent = [job["sent"] for job in run(backend=profile).info["jobs"]]
    assert min(later - earlier for earlier, later in pairwise(sent)) >= 60
    assert not server.sessions


def test_a_backend_object_with_shared_plans_and_an_lhe_file(server, monkeypatch):
    monkeypatch.setattr(rounds.time, "sleep", lambda _: None)
    device = QiskitRuntimeService().backend(DEVICE)
    assert len(run(backend=device, events=25, shots_per_plan=10)) == 25
    assert server.jobs["job0"].program.shots == 10
    card = {"initial": {"lhe": DATA / "lhe" / "dark-clean.lhe"}}
    result = qv.run(card, backend=PROFILE | {"job_fill": 0.9}, seed=1, output="lhe", yes=True)
    assert result.events.weight.tolist() == [1.5, -0.5]
