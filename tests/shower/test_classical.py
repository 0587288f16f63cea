import awkward as ak
import numpy as np
import pytest
from scipy import integrate, stats
from support.common import ALPHA, CARDS, card, counts, p_value, reference

import qvps_qiskit as qv

TURNING = {"g": [[3, "1.5+1j"], ["1.5-1j", -1]], "power": [[0.5, 0], [0, 0.25]]}
ENTANGLED = {"partons": ["chibar", "A", "chi"], "state": [0.6, "0.48j", 0.3, 0.64]}


@pytest.mark.parametrize("name", CARDS)
def test_every_reference_card(name):
    run = qv.run(card(name), backend="classical", events=200_000, seed=1)
    assert p_value(counts(run, 3 if name == "three-flavors" else 2), reference(name)) > ALPHA


@pytest.mark.long
@pytest.mark.parametrize("name", ["paper", "flip", "strong", "entangled"])
def test_numpy_on_the_exact_schedules_plans(name):
    run = qv.run(
        card(name), backend="classical", events=60_000, shots_per_plan=2, seed=1, workers=1
    )
    table = counts(run)
    # The two shots of a plan are not independent, so only the first of each is counted.
    first = run.events[::2]
    table[:] = 0
    ends = ak.to_numpy(first.final_flavors) - 1
    np.add.at(
        table, (ak.to_numpy(first.n_splittings), ends @ 2 ** np.arange(ends.shape[1])[::-1]), 1
    )
    assert run.info["tally"]["plans"] > 30_000
    assert p_value(table, reference(name)) > ALPHA


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [
        TURNING,
        TURNING | {"pair_state": "paper"},
        TURNING | {"interference": False},
        {"alpha0": [2, 8], "pair_state": "paper"},
        {"alpha0": [2, 8], "interference": False, "pair_state": "paper"},
        {"alpha0": [0, 4]},
        {"g": [[4, 0], [0, -2]], "power": [[0.1, 0], [0, 1]]},
        {"g": lambda mu2: np.array([[3, 1j], [-1j, 1]]) * (mu2 > 0.05) + np.diag([0, mu2 > 1])},
    ],
)
def test_other_models_against_the_prediction(model):
    source = {"model": model, "initial": ENTANGLED}
    run = qv.run(source, backend="classical", events=100_000, seed=1)
    assert p_value(counts(run), qv.predict(source).probability) > ALPHA


def test_the_prediction_tells_the_two_pair_states_apart():
    def source(pair_state):
        return {
            "model": {"alpha0": [2, 8], "pair_state": pair_state},
            "initial": {"partons": ["A"]},
        }

    run = qv.run(source("paper"), backend="classical", events=100_000, seed=1)
    seen = np.bincount(run.events.n_splittings.to_numpy())[:, None]
    assert p_value(seen, qv.predict(source("paper")).probability) > ALPHA
    assert p_value(seen, qv.predict(source("coupling")).probability) < 1e-10


def test_the_first_emission_has_the_papers_distribution():
    """With one flavour and a constant coupling the Sudakov exponent is a plain integral."""
    run = qv.run({"model": {"g": [[2]], "power": 0}}, backend="classical", events=20_000, seed=1)
    first = run.events.particles[:, 0]
    q2, z = (ak.to_numpy(first[first.status != 1][name]) for name in ("q2", "split_z"))

    def area(z):
        return -2 * np.log(1 - z) - z - z**2 / 2

    def rate(log_t):
        margin = 0.1 * np.exp(-log_t / 2)
        return (area(1 - margin) - area(margin)) * 4 / (8 * np.pi**2)

    grid = np.linspace(np.log(0.04), np.log(100), 2001)
    exponent = integrate.cumulative_trapezoid(rate(grid), grid, initial=0)
    cdf = np.expm1(exponent) / np.expm1(exponent[-1])
    assert stats.kstest(np.interp(np.log(q2), grid, cdf), "uniform").pvalue > ALPHA
    margin = 0.1 / np.sqrt(q2)
    level = (area(z) - area(margin)) / (area(1 - margin) - area(margin))
    assert stats.kstest(level, "uniform").pvalue > ALPHA


@pytest.mark.parametrize("source", [{"model": {"g": [[0, 0], [0, 0]]}}, {"initial": {"q2": 0.03}}])
@pytest.mark.parametrize(
    ("backend", "schedule"),
    [("classical", "exact"), ("aer", "exact"), ("aer", "grid"), ("aer", "stepwise")],
)
def test_where_nothing_can_split_nothing_does(source, backend, schedule):
    with pytest.warns(qv.QvpsWarning, match=r"Nothing can split.*model\.(g|lambda_d)"):
        run = qv.run(source, backend=backend, schedule=schedule, events=20, seed=1)
    assert counts(run).tolist() == [[20, 0]]
    assert qv.predict(source).probability == pytest.approx(np.array([[1, 0]]))
    assert "20 events" in str(run.summary())


def test_a_conventional_shower_is_not_passed_off_as_circuits():
    with pytest.raises(qv.QvpsError, match='backend="classical"'):
        qv.run({"model": {"interference": False}})
