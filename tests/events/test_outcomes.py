"""A summary from the counts in the parts' labels is the summary of the events themselves."""

import numpy as np
import pytest
from support.common import card

import qvps_qiskit as qv

QUICK = {"backend": "classical", "events": 3000, "seed": 1, "output": "run"}


@pytest.mark.parametrize("source", [card("entangled"), {"initial": {"partons": ["A"]}}], ids=str)
def test_the_counts_give_every_figure_that_the_events_give(source):
    qv.run(source, **QUICK | {"events": 1000})
    counted = qv.run(source, **QUICK)
    read = qv.load("run")
    assert len(counted._stored.outcomes) < 100
    vars(read._stored)["outcomes"] = None  # in place of the cached counts
    ours, theirs = (run.summary(predict=False).to_dict() for run in (counted, read))
    for key in ("probability", "error", "given", "given_error", "mean", "mean_error"):
        expected = np.array(theirs[key], dtype=float)
        assert np.array(ours[key], dtype=float) == pytest.approx(expected, nan_ok=True)
    assert str(counted.summary()) == str(read.summary())


def test_events_that_share_plans_or_have_other_weights_are_read():
    assert qv.run(**QUICK | {"shots_per_plan": 2, "output": None})._stored.outcomes is None
    assert qv.run(**QUICK).reweighted({"scale": 2})._stored.outcomes is None
