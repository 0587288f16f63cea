"""Charges that are hard to read, jobs that buy nothing, and IBM's mock devices."""

from pathlib import Path

import pytest
from support.common import long_case, qvps
from support.ibm import PROFILE, RUN, assert_each_ran_once, run
from support.stand_in import MOCK, UNITS_PER_SECOND

import qvps_qiskit as qv
from qvps_qiskit.backends.ledger import JobRecord, Ledger
from qvps_qiskit.devices.ibm.usage import read_bill
from qvps_qiskit.devices.jobs import bills, rounds

slow = pytest.mark.slow


def spent(server):
    return sum(job.bill for job in server.jobs.values())


def status():
    return qv.Submission("run").status().to_dict()


def metrics(**seconds):
    return [{"metric": {"id": name, "value": value}} for name, value in seconds.items()]


@pytest.mark.parametrize(
    ("usage", "bill"),
    [
        ({"qpu_charge_time_seconds": 15}, (15, None)),
        ({"value": 0.25, "details": metrics(any=15)}, (15, 0.25)),
        ({"value": 0.25, "details": metrics(qpu_time=15, licence=1000)}, (15, 0.25)),
        ({"value": 0.25, "details": metrics(one=15, other=1000)}, (None, 0.25)),
        ({"value": 0.25, "qpu_charge_time_seconds": 0}, (None, 0.25)),
        ({"value": 0, "details": []}, (0, 0)),
        ({"qpu_charge_time_seconds": None, "value": "much", "details": [7]}, (None, None)),
    ],
)
def test_a_usage_is_free_only_if_it_says_so(usage, bill):
    assert read_bill(usage | {"status": "complete"}) == bill
    assert read_bill(usage | {"status": "pending"}) is None


@slow
def test_the_budget_holds_without_the_retired_field_and_resource_units_are_shown(server):
    assert "qpu_charge_time_seconds" not in server.usage_fields
    server.seconds = 41
    with pytest.raises(qv.RunStoppedError, match="budget of 60"):
        run(max_qpu_seconds=60)
    assert status()["qpu_seconds"] == spent(server) == 41
    assert status()["resource_units"] == pytest.approx(41 * UNITS_PER_SECOND)
    assert "Resource units billed: 0.82" in qvps("status", "run").output


@slow
def test_a_bill_that_cannot_be_read_counts_at_its_cap(server):
    server.seconds = 41
    server.usage_fields = {"status", "value"}
    with (
        pytest.warns(qv.QvpsWarning, match="counts at its cap, 60 s"),
        pytest.raises(qv.RunStoppedError, match="budget of 60"),
    ):
        run(max_qpu_seconds=60)
    assert spent(server) == 41
    assert status()["qpu_seconds"] == 60
    assert "1 jobs is not known" in qvps("status", "run").output


@slow
def test_a_bill_that_never_becomes_final_stops_the_run_at_its_cap(server, monkeypatch):
    monkeypatch.setattr(rounds, "_POLLS_FOR_CHARGES", 3)
    server.usage_fields = set()
    with pytest.raises(qv.RunStoppedError, match=r"60\.0 are spent, or may be"):
        run(max_qpu_seconds=60)
    assert len(server.jobs) == 1


@slow
@pytest.mark.parametrize("late", [0, long_case(4)])
def test_a_job_that_was_stopped_has_no_successor_that_would_be(server, undisturbed, late):
    def one_at_a_time(job):
        if job.id != "job1":
            server.complete(job)

    server.seconds = 70
    server.late = late
    server.on_poll = one_at_a_time
    with pytest.raises(qv.RunStoppedError, match="budget of 100"):
        run(max_qpu_seconds=100)
    assert [job.request["cost"] for job in server.jobs.values()] == [50, 50]
    assert status()["qpu_seconds"] == spent(server) == 50 + late
    run(max_qpu_seconds=1000)
    assert spent(server) == 50 + late + 70 * len(undisturbed.info["jobs"])
    assert_each_ran_once(server, undisturbed)


@slow
def test_a_lost_job_that_is_given_up_counts_at_its_cap(server):
    server.seconds = 50
    qv.submit(**RUN, backend=PROFILE | {"max_qpu_seconds": 60}, yes=True)
    server.complete(server.jobs["job0"])
    server.forgotten = {"job0"}
    assert qv.Submission("run").cancel() == 1
    with (
        pytest.warns(qv.QvpsWarning, match="counts at its cap"),
        pytest.raises(qv.RunStoppedError, match="budget of 60"),
    ):
        run(max_qpu_seconds=60)
    assert spent(server) == 50
    assert status()["qpu_seconds"] == 60


@slow
@pytest.mark.parametrize(
    ("answer", "turn_up"), [(204, False), long_case(404, False), long_case(404, True)]
)
def test_a_job_without_results_is_bought_again_only_when_given_up(server, answer, turn_up):
    server.no_results = {"job0": answer}
    with pytest.raises(qv.RunStoppedError, match=r"job0 is done, but.*qvps cancel"):
        run()
    assert [job["state"] for job in status()["jobs"]] == ["lost", "done"]
    if turn_up:
        server.no_results = {}
    assert qv.Submission("run").cancel() == (0 if turn_up else 1)
    assert len(run()) == 30
    contents = [job.content for job in server.jobs.values()]
    assert contents.count(contents[0]) == (1 if turn_up else 2)
    assert status()["qpu_seconds"] == spent(server)


@slow
def test_a_run_on_a_mock_device_says_that_its_bits_are_random(server):
    server.has_mock = True
    server.after_submission = lambda job: 502 if job.id == "job0" else None
    with pytest.warns(qv.QvpsWarning) as caught:
        run(backend=PROFILE | {"backend": f"ibm:{MOCK}"}, fold=True)
    for words in ("mock device, which returns random bits", "second copy"):
        assert sum(words in str(warning.message) for warning in caught) == 1
    assert "random bits" in str(qv.load("run").summary(predict=False))


@slow
def test_a_dry_run_asks_ibms_own_where_the_plan_has_one(server):
    options = RUN | {"backend": PROFILE, "fold": True}
    assert "not part of this plan" in str(qv.estimate(**options))
    assert not server.jobs
    server.has_mock = True
    assert "0.06 resource units" in " ".join(str(qv.estimate(**options)).split())
    server.most_circuits = 1
    with pytest.warns(qv.QvpsWarning, match="did not succeed.*memory limits"):
        qv.estimate(**options)
    assert [job.device for job in server.jobs.values()] == [MOCK, MOCK]


def ledger_of_one_job(**fields):
    """Return the ledger of a job that is done, and has cost the 10 seconds of its estimate."""
    record = JobRecord(
        tag="run-0",
        round="00000-000",
        index=0,
        circuits=1,
        seconds=10,
        sent=0,
        state="done",
        id="job0",
        estimate=10,
        cap=30,
        **fields,
    )
    return Ledger(Path("run"), "run", [record], save=lambda: None)


@pytest.mark.parametrize(("pending", "seconds"), [([], 10 + 4), (["copy"], 10 + 30)])
def test_a_second_copy_counts_against_the_budget_and_at_its_cap_until_it_is_billed(
    pending, seconds
):
    ledger = ledger_of_one_job(duplicates={"copy": 4}, pending=pending)
    assert bills.committed(ledger) == seconds


def test_the_last_cap_is_rounded_down_to_keep_the_budget():
    ledger = ledger_of_one_job()
    assert bills.cap_for(ledger, budget=22.9, estimate=10, unsent=1, patient=False) == 12
