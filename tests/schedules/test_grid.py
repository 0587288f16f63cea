from dataclasses import replace

import numpy as np
import pytest
from support.common import (
    ALPHA,
    aligned,
    card,
    counts,
    largest_difference,
    long_case,
    p_value,
    reference,
    setup_of,
)

import qvps_qiskit as qv
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.theory.series import Series


def on_average(name, steps):
    setup = setup_of(name)
    series = Series(setup.physics, GridSchedule(setup.physics, steps))
    return series.table(setup.source.fixed, range(len(setup.source.fixed.fermions)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", long_case("running-basis"), long_case("entangled")])
def test_coarse_grids_give_what_their_own_recursion_says(name):
    run = qv.run(card(name), backend="classical", steps=20, events=150_000, seed=1)
    assert p_value(counts(run), on_average(name, 20)) > ALPHA
    assert p_value(counts(run), reference(name)) < 1e-10


@pytest.mark.parametrize("name", ["paper", "running-basis", "three-flavors"])
def test_the_bias_is_of_first_order(name):
    coarse, middle, fine = (on_average(name, steps) for steps in (40, 80, 160))
    errors = [largest_difference(table, reference(name)) for table in (coarse, middle, fine)]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(2, rel=0.1)
    middle, fine = aligned(middle, fine)
    assert largest_difference(2 * fine - middle, reference(name)) < 1e-4


@pytest.mark.long
def test_skipping_steps_by_a_coin_keeps_the_rates_and_spoils_the_interference(monkeypatch):
    options = {"backend": "classical", "steps": 400, "events": 10_000, "seed": 1, "workers": 1}
    right = counts(qv.run(**options))
    honest = GridSchedule.plan

    def shortcut(self, cluster, rng):
        plans = honest(self, cluster, rng)
        coin = np.maximum(np.abs(plans.amplitude).max(axis=3, keepdims=True) ** 2, 1e-30) / 0.999
        return replace(
            plans, amplitude=plans.amplitude / np.sqrt(coin) * (rng.random(coin.shape) < coin)
        )

    monkeypatch.setattr(GridSchedule, "plan", shortcut)
    wrong = counts(qv.run(**options))
    truth = reference("paper")
    assert p_value(right, truth) > ALPHA
    assert p_value(wrong.sum(axis=1), truth.sum(axis=1)) > ALPHA
    assert p_value(wrong, truth) < 1e-50
    assert wrong[0, 1] / wrong[0].sum() > 0.3


def test_an_acceptance_above_one_is_refused_with_the_steps_that_are_needed():
    with pytest.raises(qv.QvpsError, match=r"above 1\. At least 15 steps"):
        qv.run(steps=5, events=10)
    assert len(qv.run(backend="classical", steps=15, events=10)) == 10
