"""What a summary offers beside its printed table."""

import numpy as np
import pytest
from support.common import aligned, counts, reference

import qvps_qiskit as qv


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
