"""What a summary offers beside its printed table."""

import numpy as np
import pytest
from support.common import aligned, counts, reference

import qvps_qiskit as qv
from qvps_qiskit.analysis.flavor_table import sampling_distance


@pytest.fixture(scope="module")
def run():
    return qv.run(events=2000, backend="classical", seed=1)


def test_the_total_variation_is_the_distance_that_is_printed(run):
    measured, expected = aligned(counts(run) / len(run), reference("paper"))
    summary = run.summary()
    assert summary.total_variation == pytest.approx(np.abs(measured - expected).sum() / 2, abs=1e-4)
    assert summary.total_variation == summary.to_dict()["total_variation"]
    assert f"{summary.total_variation:.4f} in total variation" in str(summary)


def test_without_a_prediction_there_is_no_total_variation(run):
    summary = run.summary(predict=False)
    assert summary.total_variation is None
    assert summary.to_dict()["total_variation"] is None


@pytest.mark.parametrize("table", [[1.0, 0.0], [0.9, 0.1], [0.5, 0.3, 0.199, 0.001]], ids=str)
def test_the_distance_by_chance_is_that_of_perfect_samples(table):
    samples = np.random.default_rng(1).multinomial(200, table, size=200_000) / 200
    expected = np.abs(samples - table).sum(axis=1).mean() / 2
    assert sampling_distance(np.array(table), 200) == pytest.approx(expected, rel=0.01)
