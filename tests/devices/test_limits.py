"""IBM's limits on the size of a job, against the stand-in server."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from support.common import ALPHA, card, counts, p_value, reference
from support.ibm import PROFILE, RUN, run

import qvps_qiskit as qv
from qvps_qiskit.circuits import rules
from qvps_qiskit.devices.jobs.packing import Pub, with_even_sweeps


def executed_circuits(server):
    return sum(sum(job.rows) for job in server.jobs.values() if job.executed)


def test_instructions_are_counted_on_the_busiest_qubit_and_inside_branches():
    circuit = QuantumCircuit(2, 1)
    circuit.sx(0)
    circuit.cz(0, 1)
    circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.rz(1, 1)
    circuit.reset(1)
    assert rules.instruction_cost(circuit) == 50 + 5 + 10 + 1 + 17


@pytest.mark.parametrize("sizes", [(10_000, 1194, 1), (3, 100), (7, 20), (1, 1, 5)], ids=str)
def test_even_sweeps_hold_every_row_once_and_few_more(sizes):
    values = np.arange(sum(sizes), dtype=float)[:, None]
    sweeps = np.split(values, np.cumsum(sizes)[:-1])
    pubs, used_rows = with_even_sweeps([Pub(QuantumCircuit(1), sweep) for sweep in sweeps])
    sent = [len(pub.sweep) for pub in pubs]
    assert max(sent) <= 4 * min(sent)
    assert sum(sent) <= 1.02 * sum(sizes)
    used = [pub.sweep[:rows] for pub, rows in zip(pubs, used_rows or sent, strict=True)]
    assert np.array_equal(np.vstack(used), values)


@pytest.mark.slow
def test_folded_jobs_of_three_flavours_keep_the_limit_on_instructions(server):
    server.on_poll = lambda job: None
    options = RUN | {"events": 2000, "backend": PROFILE | {"job_fill": 0.02}, "fold": True}
    qv.submit(card("three-flavors"), **options, yes=True)
    instructions = [job.instructions / (0.02 * 26_800_000) for job in server.jobs.values()]
    assert 0.9 < max(instructions) <= 1.02


@pytest.mark.slow
@pytest.mark.parametrize("fold", [False, True])
def test_a_job_that_ibm_finds_too_large_is_split_until_it_fits(server, fold):
    server.most_circuits = 400 if fold else 12
    events = 1000 if fold else 30
    with pytest.warns(qv.QvpsWarning, match="exceeds the memory limits. It is split in two"):
        result = run(events=events, fold=fold, backend=PROFILE | {"job_fill": 0.9, "retries": 0})
    done = [job for job in result.info["jobs"] if job["state"] == "done"]
    assert sum(job["circuits"] for job in done) == result.info["tally"]["circuits"]
    assert len({job.content for job in server.jobs.values()}) == len(server.jobs)
    assert p_value(counts(result), reference("paper")) > ALPHA
    server.down = True
    assert qv.load("run").event(events - 1).circuit().count_ops()["measure"]


@pytest.mark.slow
def test_a_request_that_is_too_large_is_split_and_a_single_circuit_stops_the_run(server):
    server.before_submission = lambda: 413
    with (
        pytest.warns(qv.QvpsWarning, match="split in two"),
        pytest.raises(qv.RunStoppedError, match="single circuit"),
    ):
        run(events=2)
    server.before_submission = lambda: None
    assert executed_circuits(server) == 0
    assert run(events=2).info["tally"]["circuits"] == executed_circuits(server)


@pytest.mark.slow
def test_a_lower_job_fill_cuts_the_jobs_that_are_sent_again(server):
    server.on_poll = lambda job: setattr(job, "status", "Failed")
    with pytest.raises(qv.RunStoppedError, match="job0 failed"):
        run(backend=PROFILE | {"job_fill": 0.9, "retries": 0})
    server.on_poll = server.complete
    result = run()
    first, *later = [sum(job.rows) for job in server.jobs.values()]
    assert max(later) < first
    assert result.info["tally"]["circuits"] == executed_circuits(server)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gate", "limit", "most"),
    [("cz", "JOB_TWO_QUBIT_GATES", 100), ("rz", "JOB_RZ_GATES", 900), ("sx", "JOB_SX_GATES", 700)],
)
def test_tiled_jobs_keep_the_totals_of_gates(server, monkeypatch, gate, limit, most):
    monkeypatch.setattr(rules, limit, most)
    server.most_gates[gate] = most
    run(events=300, fold=True, backend=PROFILE | {"job_fill": 0.9, "tiles": 2})
    assert all(job.executed for job in server.jobs.values())
    assert 0.8 * most < server.jobs["job0"].gates[gate] <= 0.9 * most


@pytest.mark.slow
def test_error_1520_means_too_large(server):
    server.most_gates["cz"] = 20
    with pytest.warns(qv.QvpsWarning, match="limit on gates. It is split in two"):
        result = run(fold=True, backend=PROFILE | {"job_fill": 0.9, "retries": 0})
    assert server.jobs["job0"].code == 1520
    assert len(result) == 30


def assert_each_job_has_its_calibration(server):
    """Calibration rows are those without a two-qubit gate. They must prepare both states."""
    executed = [job for job in server.jobs.values() if job.executed]
    assert len(executed) > 1
    for job in executed:
        calibrates = ["cz" not in circuit.count_ops() for circuit in job.circuits]
        assert not calibrates[0]
        assert calibrates[-1]
        angles = [sweep for sweep, chosen in zip(job.sweeps, calibrates, strict=True) if chosen]
        assert len(np.unique(np.concatenate(angles))) == 2


@pytest.mark.slow
def test_a_lower_job_fill_keeps_calibration_rows_with_their_data(server):
    options = {"events": 300, "fold": True, "mitigate": True}
    server.on_poll = lambda job: setattr(job, "status", "Failed")
    with pytest.raises(qv.RunStoppedError, match="job0 failed"):
        run(backend=PROFILE | {"job_fill": 0.9, "retries": 0}, **options)
    server.on_poll = server.complete
    result = run(backend=PROFILE | {"job_fill": 0.001}, **options)
    assert_each_job_has_its_calibration(server)
    assert np.all(result.events.mitigation == 1)
    assert p_value(counts(result), reference("paper")) > ALPHA


@pytest.mark.slow
def test_a_job_that_is_too_large_keeps_calibration_rows_with_their_data(server):
    server.most_circuits = 350
    with pytest.warns(qv.QvpsWarning, match="split in two"):
        result = run(backend=PROFILE | {"job_fill": 0.9}, events=300, fold=True, mitigate=True)
    assert_each_job_has_its_calibration(server)
    assert np.all(result.events.mitigation == 1)
    assert p_value(counts(result), reference("paper")) > ALPHA
