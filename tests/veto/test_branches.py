"""The branches of a veto process's dynamic circuits, its memory, and reading its shots."""

from itertools import product

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from scipy import stats
from support.common import ALPHA, p_value

import qvps_qiskit as qv
from qvps_qiskit.circuits.rules import violations
from qvps_qiskit.drawing.diagram import Diagram

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
RATES = np.array([0.2, 0.7])
FLAT = qv.Emitter(lambda q, c, z: c * RATES[q], overestimate=lambda c: 0.7 * c)


def process_of(parameters, steps, **options):
    return qv.VetoProcess([FLAT], [1, 1], steps=steps, parameters=parameters, **options)


def ifs_of(process):
    (circuit,) = process.dynamic_circuits(1, seed=1).circuits
    assert not list(violations(circuit))
    return circuit.count_ops().get("if_else", 0)


def damped_by_all(history):
    return 1 / (1 + history.emitted.sum(axis=1))


def damped_by_two(history):
    """The last step damps more than the one before, so their bits cannot be mistaken."""
    recent = history.emitted[:, :-3:-1]
    return np.where(recent, [0.3, 0.7][: recent.shape[1]], 1).prod(axis=1)


def dead_time(history):
    return ~history.emitted[:, -1:].any(axis=1)


def turn_after_emission(history):
    emitted = history.emitted[:, -1:].any(axis=1)
    return [([0], np.where(emitted[:, None, None], HADAMARD, np.eye(2)))]


def exact_table(parameters, steps):
    """Return P[history, outcome] from the product of the Kraus operators of each history."""
    table = np.zeros((2**steps, 2))
    for number, emissions in enumerate(product((False, True), repeat=steps)):
        state = np.array([1, 1]) / np.sqrt(2)
        for step, emits in enumerate(emissions):
            if step and emissions[step - 1]:
                state = HADAMARD @ state
            chance = parameters(emissions[:step]) * RATES
            state = np.sqrt(chance if emits else 1 - chance) * state
        table[number] = state**2
    return table


def counted_table(result):
    steps = result.emitted.shape[1]
    table = np.zeros((2**steps, 2))
    histories = result.emitted @ 2 ** np.arange(steps)[::-1]
    np.add.at(table, (histories, result.outcomes[:, 0]), 1)
    return table


def test_steps_that_do_not_depend_on_outcomes_have_no_branches():
    assert ifs_of(qv.toy_process(steps=40)) == 0
    assert ifs_of(process_of(lambda history: 1 / (1 + history.step), 6)) == 0
    assert ifs_of(process_of(lambda history: 1, 6, unitary=lambda _: [([0], HADAMARD)])) == 0


def test_a_step_tests_only_the_outcomes_that_change_it():
    assert ifs_of(process_of(damped_by_all, 4)) == 2 + 4 + 8
    assert ifs_of(process_of(damped_by_two, 5)) == 2 + 4 + 4 + 4
    assert ifs_of(process_of(lambda history: 1, 5, unitary=turn_after_emission)) == 4


def test_a_memory_lifts_the_limit_on_steps():
    with pytest.raises(
        qv.QvpsError, match=r"is 7, above the limit of 6.*Give the process a memory"
    ):
        process_of(damped_by_two, 8).dynamic_circuits(1)
    assert ifs_of(process_of(damped_by_two, 70, memory=2)) == 2 + 4 * 68
    result = process_of(dead_time, 70, memory=1).run(5, backend="dynamic", seed=1)
    assert result.emitted[:, 64:].any()
    assert not (result.emitted[:, 1:] & result.emitted[:, :-1]).any()
    assert ((result.k[:, 1:] == -1) == result.emitted[:, :-1]).all()


@pytest.mark.parametrize("memory", [2, 3, None])
def test_the_circuits_give_the_product_of_the_kraus_operators(memory):
    def damping(past):
        last = 0.3 if past[-1:] == (True,) else 1
        before = 0.7 if past[-2:-1] == (True,) else 1
        return last * before

    process = process_of(damped_by_two, 5, unitary=turn_after_emission, memory=memory)
    # The densities are flat, so the shots of one circuit are as good as independent events.
    batch = process.dynamic_circuits(1, seed=1)
    shots = SamplerV2(seed=1).run(batch.circuits, shots=10_000).result()
    seen = counted_table(batch.decode(shots))
    assert p_value(seen, exact_table(damping, 5)) > ALPHA
    assert p_value(seen, exact_table(lambda past: damping(past[-1:]), 5)) < ALPHA


def test_a_process_that_emits_only_after_an_emission_keeps_its_candidates():
    process = process_of(lambda history: history.emitted[:, -1:].all(axis=1), 4, memory=1)
    batch = process.dynamic_circuits(1, seed=1)
    result = batch.decode(SamplerV2(seed=1).run(batch.circuits, shots=4000).result())
    at_least = (RATES ** np.arange(5)[:, None]).mean(axis=1)
    expected = -np.diff(at_least, append=0)
    assert p_value(np.bincount(result.emitted.sum(axis=1)), expected) > ALPHA


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"parameters": damped_by_two, "memory": 1}, r"step 2 c\(h\)"),
        ({"parameters": damped_by_all, "memory": 3}, r"step 4 c\(h\)"),
        ({"parameters": lambda h: h.emitted.sum(axis=1) < 12, "memory": 2}, r"step 12 c\(h\)"),
        ({"parameters": lambda h: 1, "unitary": turn_after_emission, "memory": 0}, r"step 1 U"),
    ],
)
def test_a_false_memory_is_refused(options, named):
    with pytest.raises(qv.QvpsError, match=f"^memory: .*{named}"):
        qv.VetoProcess([FLAT], [1, 1], steps=15, **options)


def test_a_memory_that_an_earlier_candidate_stretches_is_refused():
    def favors_first(history):
        """It reads only the last step, but that step's k depends on the outcome before."""
        if not history.step:
            return 0.5
        return np.where(history.emitted[:, -1] & (history.k[:, -1] == 0), 0.1, 0.5)

    first = qv.Emitter(lambda q, c, z: 0.3 * c, lambda c: 0.3 * c)
    second = qv.Emitter(lambda q, c, z: 0.1, 0.1)
    with pytest.raises(qv.QvpsError, match="through the k and z"):
        qv.VetoProcess([first, second], [1, 0, 0, 1], steps=4, parameters=favors_first, memory=1)


@pytest.mark.parametrize("memory", [-1, 1.5, "2", 7])
def test_a_bad_memory_is_named(memory):
    with pytest.raises(qv.QvpsError, match=r"^memory: "):
        process_of(dead_time, 20, memory=memory)


def test_each_shot_gets_the_candidates_of_the_branches_that_it_took():
    # After an emission z lies between 1 and 2, and otherwise between 0 and 1.
    emitter = qv.Emitter(lambda q, c, z: 0.5, 0.5, shape=lambda c: stats.uniform(loc=c))
    process = qv.VetoProcess(
        [emitter], [1, 1], steps=4, parameters=lambda h: h.emitted[:, -1:].sum(axis=1), memory=1
    )
    batch = process.dynamic_circuits(3, seed=1)
    answer = AerSimulator().run(batch.circuits, shots=20, memory=True, seed_simulator=1).result()
    result = batch.decode(answer)
    assert result.z.shape == (60, 4)
    assert ((result.z[:, 1:] > 1) == result.emitted[:, :-1]).all()
    assert len(set(result.z[:20, 0])) == 1
    assert len(set(result.z[:, 0])) == 3

    strings = [answer.get_memory(number) for number in range(3)]
    assert (batch.decode(strings).z == result.z).all()
    one_each = batch.decode([shots[0] for shots in strings])
    assert (one_each.emitted == result.emitted[::20]).all()
    with pytest.raises(qv.QvpsError, match="for 2 circuits"):
        batch.decode(strings[:2])


def test_a_wrong_bit_is_no_emission_where_nothing_was_drawn():
    batch = process_of(dead_time, 2).dynamic_circuits(1, seed=1)
    assert batch.decode(["0 11"]).emitted.tolist() == [[True, False]]


def test_a_drawing_says_what_each_branch_tests():
    (circuit,) = process_of(damped_by_two, 4, memory=2).dynamic_circuits(1, seed=1).circuits
    sections = Diagram(circuit, None).sections
    conditions = {item.condition for section in sections for item in section.operations}
    assert "if step 1 emitted, and unless step 2 emitted" in conditions
