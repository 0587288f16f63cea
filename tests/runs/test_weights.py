"""The arithmetic of weights, with factors that can be multiplied by hand."""

import numpy as np
import pytest

import qvps_qiskit as qv
from qvps_qiskit.runs import weights

QUICK = {"backend": "classical", "seed": 1}


@pytest.mark.filterwarnings("ignore:.*showered again", "ignore:The weights for")
def test_a_variation_takes_a_factor_from_each_attempt_at_an_event(monkeypatch):
    def log_of_two(events, nominal, others):
        shape = (1, len(nominal.likelihood.of_couplings(events)))
        return np.full(shape, np.log(2)), 0

    monkeypatch.setattr(weights, "log_ratios", log_of_two)
    source = {
        "model": {"boson_mass": 4, "massive": False},
        "initial": {"partons": ["chi1", "chi1bar"]},
        "variations": {"up": {"scale": 2}},
    }
    run = qv.run(source, events=200, **QUICK)
    attempts = np.log2(run.events.variations.up.to_numpy())
    tally = run.info["tally"]
    assert np.count_nonzero(attempts > 1.5) == tally["repeated"] > 0
    assert attempts.sum() == pytest.approx(len(run) + tally["too_heavy"])


def test_the_effective_events_count_every_chunk():
    spread = weights.Spread()
    spread.add(np.array([1.0, 3.0]))
    spread.add(np.array([2.0]))
    assert spread.events == 3
    assert spread.effective == pytest.approx((1 + 3 + 2) ** 2 / (1 + 9 + 4))
