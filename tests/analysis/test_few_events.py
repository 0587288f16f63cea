"""The marks on fractions that rest on few effective events."""

import awkward as ak
import numpy as np
import pytest

import qvps_qiskit as qv
from qvps_qiskit.analysis.canvas import FEW_EVENTS
from qvps_qiskit.analysis.ratios import Ratios, per_plan


@pytest.fixture(scope="module")
def run():
    """The sample of the notebook on variations."""
    return qv.run(backend="classical", events=50_000, seed=1)


@pytest.fixture(scope="module")
def down(run):
    return run.reweighted({"scale": 0.5})


def is_few(weights):
    return weights.sum() ** 2 <= 100 * (weights**2).sum()


def hollow(axes):
    lines = (line for line in axes.lines if line.get_label().endswith(FEW_EVENTS))
    return [x for line in lines for x in line.get_xdata()]


def test_the_stars_are_on_the_cells_whose_own_weights_are_worth_few_events(down):
    weights = ak.to_numpy(down.events.weight)
    splittings = ak.to_numpy(down.events.n_splittings)
    flipped = ak.to_numpy(down.events.final_flavors[:, 0] == 2)
    table = down.summary(predict=False).as_table()
    for n, (_, fraction, given) in enumerate(table.rows):
        here = splittings == n
        assert fraction.endswith("*") == is_few(weights[here])
        expected = is_few(weights[here & flipped]) or is_few(weights[here & ~flipped])
        assert given.endswith("*") == expected
    assert [row[2].endswith("*") for row in table.rows[:2]] == [False, True]
    assert table.notes[0].startswith("* ")


def test_those_cells_are_hollow_in_the_flavour_plot_and_among_its_pulls(down):
    top, middle, pulls = qv.plot(down).axes
    assert 1 in hollow(top)
    assert 1 in hollow(pulls)
    assert 0 not in hollow(top)
    assert 1 not in hollow(middle)


def test_a_thin_bin_of_a_distribution_is_hollow(down):
    axes = qv.plot(down, kind=lambda events: events.n_splittings, bins=[0, 8, 20]).axes[0]
    assert hollow(axes) == [14]


def test_equal_weights_get_no_marks(run):
    assert "*" not in str(run.summary(predict=False))
    assert not hollow(qv.plot(run, kind="photons").axes[0])


def test_a_fraction_near_one_rests_on_the_entries_outside_it():
    plan = np.arange(1000)
    weight = np.ones(1000)
    for inside, expected in ((990, True), (500, False), (1000, False)):
        ratios = Ratios(1)
        ratios.add(1000, per_plan(plan, weight * (plan < inside)), per_plan(plan, weight))
        assert ratios.has_few_events(fractions=True).tolist() == [expected]
