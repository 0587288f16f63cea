"""The general veto process and the toy models, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA, long_case, p_value

import qvps_qiskit as qv

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
SIZES = [("classical", 100_000), ("aer", 4000)]


def tally(shape, *indices):
    table = np.zeros(shape)
    np.add.at(table, tuple(np.asarray(index, dtype=int) for index in indices), 1)
    return table


@pytest.mark.parametrize(("backend", "events"), SIZES)
def test_the_single_qubit_figures(backend, events):
    result = qv.toy_process().run(events, backend=backend, seed=1)
    z = result.z[:, 0]
    emitted = result.emitted[:, 0]
    edges = np.linspace(0, 1, 11)
    yes = np.array([np.diff(0.25 * edges**2), np.diff(0.25 * edges**3)])
    seen = tally((2, 2, 10), emitted, result.outcomes[:, 0], 10 * z)
    assert p_value(seen, np.array([0.1 - yes, yes])) > ALPHA
    f0 = 0.5 * z
    f1 = 0.75 * z**2
    expected = np.where(emitted, f1 / (f0 + f1), (1 - f1) / (2 - f0 - f1))
    assert result.populations[:, 0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "events"), [*SIZES, ("dynamic", 1500)])
def test_many_entangled_qubits_with_k(backend, events):
    c = np.array([[0.02, 0.09], [0.12, 0.01], [0.05, 0.05]])
    state = np.array([1, 0, 0, 2j, 0, 1, 1, 0]) / np.sqrt(7)
    result = qv.toy_process(*c.T, state=state).run(events, backend=backend, seed=1)
    bits = np.arange(8)[:, None] >> [2, 1, 0] & 1
    chances = c[np.arange(3), bits]
    expected = np.abs(state[:, None]) ** 2 * np.column_stack([1 - chances.sum(axis=1), chances])
    seen = tally((8, 4), result.outcomes @ [4, 2, 1], result.emitted[:, 0] * (1 + result.k[:, 0]))
    assert p_value(seen, expected) > ALPHA
    assert not seen[state == 0].any()


@pytest.mark.long
@pytest.mark.parametrize(("backend", "events"), [*SIZES, ("dynamic", 1500)])
def test_two_steps_are_not_the_square_of_one(backend, events):
    result = qv.toy_process(0.39, 0.0, steps=2).run(events, backend=backend, seed=1)
    seen = np.bincount(result.emitted.sum(axis=1))
    assert p_value(seen, (stats.binom.pmf([0, 1, 2], 2, 0.39) + np.array([1, 0, 0])) / 2) > ALPHA
    assert p_value(seen, stats.binom.pmf([0, 1, 2], 2, 0.195)) < ALPHA


def steered():
    """Flat densities, so the veto is exact. Step 1 depends on e and z, and entangles two qubits."""

    def density(q, c, z):
        return c * (0.3 if q else 0.05)

    def unitary(history):
        if history.step == 0:
            return None
        turn = np.where(history.emitted[:, :1, None], HADAMARD, np.eye(2))
        return [([1], turn), ([1, 0], np.eye(4)[[0, 1, 3, 2]])]

    def parameters(history):
        return np.where(history.emitted[:, 0], 2 * history.z[:, 0], 1) if history.step else 1

    emitters = [qv.Emitter(lambda *_: 0, 0), qv.Emitter(density, lambda c: 0.3 * c)]
    return qv.VetoProcess(
        emitters, [[1, 0], [1, 1]], steps=2, parameters=parameters, unitary=unitary
    )


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "events"), [*SIZES, long_case("dynamic", 1500)])
def test_parameters_and_unitaries_follow_the_history(backend, events):
    result = steered().run(events, backend=backend, seed=1)
    f = np.array([0.05, 0.3])
    after = np.array([np.sqrt((1 - f) / 2), HADAMARD @ np.sqrt(f / 2)]) ** 2
    expected = after[:, None] * np.array([1 - f, f])
    seen = tally((2, 2, 2), *result.emitted.T, result.outcomes[:, 1])
    assert p_value(seen, expected) > ALPHA
    assert (result.outcomes[:, 0] == result.outcomes[:, 1]).all()
    twice = result.z[result.emitted.all(axis=1), 0]
    assert stats.kstest(twice, lambda z: z**2).pvalue > ALPHA


def test_an_overestimate_can_have_any_shape():
    emitter = qv.Emitter(lambda q, c, z: 0.2 * np.exp(-2 * z), 0.2, shape=stats.expon())
    result = qv.VetoProcess([emitter], [1, 1]).run(50_000, backend="classical", seed=1)
    assert stats.binomtest(result.emitted.sum(), 50_000, 0.1).pvalue > ALPHA
    assert stats.kstest(result.z[result.emitted], stats.expon(scale=0.5).cdf).pvalue > ALPHA


def test_only_entangled_qubits_are_held_together():
    result = qv.toy_process([0.002] * 100, 0.001, steps=3).run(2000, backend="classical", seed=1)
    assert stats.binomtest(result.emitted.sum(), 6000, 0.15).pvalue > ALPHA


def test_large_steps_draw_a_warning_and_acceptances_above_one_an_error():
    with pytest.warns(qv.QvpsWarning, match="well below 1"):
        qv.toy_process(0.45, 0.3).run(10, backend="classical")
    with pytest.raises(qv.QvpsError, match="above 1"):
        qv.VetoProcess([qv.Emitter(lambda *_: 1.2, 0.5)], [1, 0]).run(10, backend="classical")
    with pytest.raises(qv.QvpsError, match="not negative"):
        qv.VetoProcess([qv.Emitter(lambda *_: -1, 0.5)], [1, 0]).run(10, backend="classical")
