"""Runs whose circuits the user executes."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import transpile
from qiskit_aer import AerSimulator
from support.common import ALPHA, ROOT, card, counts, p_value, qvps, reference, same_events

import qvps_qiskit as qv

AER = AerSimulator()
COLORED = {
    "colors": 3,
    "lambda_c": 2.0,
    "g": np.eye(3).tolist(),
    "massive": True,
    "fermion_mass": 10.12,
}


def on_aer(circuits, seed=1):
    return AER.run(circuits, shots=1, memory=True, seed_simulator=10**9 * seed).result()


def strings_of(circuits, seed=1):
    result = on_aer(circuits, seed)
    return [result.get_memory(number)[0] for number in range(len(circuits))]


def finished(runner, edit=lambda circuit: circuit, first_seed=1):
    seed = first_seed
    while not runner.done:
        runner.answer(on_aer([edit(circuit) for circuit in runner.circuits()], seed))
        seed += 1
    return runner.result()


@pytest.mark.slow
@pytest.mark.parametrize("fold", [False, True])
def test_the_events_follow_the_reference_table(fold):
    run = finished(qv.Runner(card("paper"), events=1500, seed=1, fold=fold))
    assert p_value(counts(run), reference("paper")) > ALPHA
    assert "through a Runner" in str(run.summary())
    assert run.export("out.hepmc") == 1500
    qv.draw(run.event(3), output="event.txt")


def test_an_edit_takes_effect():
    def flipped(circuit):
        front = circuit.copy_empty_like()
        front.x(0)
        return front.compose(circuit)

    uncoupled = {"model": {"g": [[1e-6, 0], [0, 1e-6]]}}
    run = finished(qv.Runner(uncoupled, events=10, seed=1), flipped)
    assert run.events.final_flavors.tolist() == [[2]] * 10


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*were showered again")
@pytest.mark.parametrize("fold", [False, True])
def test_a_file_with_gluons_is_showered_and_loads(fold):
    initial = {"lhe": str(ROOT / "examples" / "snowmass.lhe.gz"), "q2": 1e4}
    source = {"model": COLORED, "initial": initial}
    run = finished(qv.Runner(source, events=6, seed=1, fold=fold, output="run"))
    assert run.events.n_color_splittings.to_numpy().any()
    assert same_events(run, qv.load("run"))
    assert qv.load("run").event(0).circuit().num_qubits > 2


@pytest.mark.slow
def test_a_new_process_goes_on_with_the_circuits_that_were_handed_out():
    expected = finished(qv.Runner(card("strong"), events=30, seed=4))
    call = f"qv.Runner({str(card('strong'))!r}, events=30, output='run')"
    runner = qv.Runner(card("strong"), events=30, seed=4, output="run")
    answer = strings_of(runner.circuits())
    script = f"import qvps_qiskit as qv\n{call}.answer({answer!r})"
    subprocess.run([sys.executable, "-c", script], check=True)
    assert "unfinished" in qvps("status", "run").stdout
    with pytest.raises(qv.QvpsError, match="No circuits are waiting"):
        runner.answer(answer)
    assert same_events(finished(runner, first_seed=2), expected)
    assert qv.Runner(card("strong"), events=30, output="run").done


def test_a_wrong_answer_is_refused_and_nothing_is_lost():
    expected = finished(qv.Runner(card("strong"), events=5, seed=1))
    runner = qv.Runner(card("strong"), events=5, seed=1, output="run")
    with pytest.raises(qv.QvpsError, match="No circuits are waiting"):
        runner.answer(["0"] * 5)
    circuits = runner.circuits()
    good = strings_of(circuits)
    wrong = [
        (good[:4], "for 4 circuits, but there are 5"),
        (["0" + good[0], *good[1:]], "bits for circuit 0"),
        (["2" * circuit.num_clbits for circuit in circuits], "no string of the bits"),
        (AER.run(circuits, shots=2).result(), "2 shots of circuit 0"),
        (AER.run(circuits, shots=1), r"pass job\.result\(\)"),
        (None, "expected a sampler's PrimitiveResult"),
    ]
    for answer, cause in wrong:
        with pytest.raises(qv.QvpsError, match=cause):
            runner.answer(answer)
    with pytest.raises(qv.QvpsError, match="not done"):
        runner.result()
    with pytest.raises(qv.QvpsError, match="waits for your answers"):
        qv.Submission("run").result()
    assert runner.circuits() == circuits
    assert same_events(finished(runner), expected)
    with pytest.raises(qv.QvpsError, match="answered only once"):
        runner.answer(good)
    assert runner.circuits() == []


def test_a_result_in_another_order_is_refused_even_after_compiling():
    runner = qv.Runner(events=4, seed=1, fold=True)
    circuits = transpile(runner.circuits(), basis_gates=["rz", "sx", "cz"])
    with pytest.raises(qv.QvpsError, match=r"entry 0 .* is for another circuit"):
        runner.answer(on_aer(circuits[::-1]))
    runner.answer([on_aer(circuits[:1]), on_aer(circuits[1:])])


def test_bit_strings_that_answered_an_earlier_round_are_refused():
    uncoupled = {"model": {"g": [[1e-6, 0], [0, 1e-6]]}, "initial": {"partons": ["chi1"]}}
    rng = np.random.default_rng(1)
    runner = qv.Runner(uncoupled, events=200, seed=1, fold=True, output="run")
    answer = [f"{rng.integers(2)}".ljust(c.num_clbits, "0") for c in runner.circuits()]
    runner.answer(answer)
    longer = qv.Runner(uncoupled, events=400, fold=True, output="run")
    assert len(longer.circuits()) == len(answer)
    with pytest.raises(qv.QvpsError, match="already the answer to an earlier round"):
        longer.answer(answer)
    assert Path("run/events/part-000000000.parquet").exists()


@pytest.mark.parametrize("first_to_finish", ["short", "long"])
def test_a_runner_follows_another_that_extends_its_run(first_to_finish):
    runners = {"short": qv.Runner(events=20, seed=1, output="run")}
    circuits = runners["short"].circuits()
    runners["long"] = qv.Runner(events=40, seed=1, output="run")
    if first_to_finish == "short":
        runners["short"].answer(on_aer(circuits))
    assert len(finished(runners.pop(first_to_finish), first_seed=2)) == 40
    (other,) = runners.values()
    assert other.circuits() == []
    assert len(other.result()) == 40
    assert len(qv.load("run")) == 40
