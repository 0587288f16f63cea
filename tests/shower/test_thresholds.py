"""The classical engine and the prediction, at energies on both sides of every threshold."""

import awkward as ak
import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA, long_cases, setup_of

import qvps_qiskit as qv

pytestmark = pytest.mark.filterwarnings("ignore::qvps_qiskit.QvpsWarning")

MIXED = [[1.5, 1.0], [1.0, -0.5]]
UNEQUAL = {"massive": True, "fermion_mass": [3.3, 4.3], "boson_mass": 6.0}
#: One model for each way in which the engine showers a line.
MODELS = {
    "lagrangian": {
        "charges": [1.0, 0.0],
        "mass_matrix": [[3.9, 0.5], [0.5, 3.7]],
        "alpha_d": 0.2,
        "alpha_scale": 10.0,
        "boson_mass": 6.0,
    },
    "diagonal": {"g": [[1.5, 0], [0, 1]], **UNEQUAL},
    "conventional": {"g": MIXED, "interference": False, **UNEQUAL},
    "factorized": {"g": MIXED, "massive": True, "fermion_mass": 3.3, "boson_mass": 6.0},
    "only off the diagonal": {"g": [[0, 1.5], [1.5, 0]], **UNEQUAL},
    "gluons": {"g": MIXED, "colors": 3, "lambda_c": 2.0, **UNEQUAL},
}


def card_at(model, q2):
    return {"model": model, "initial": {"partons": ["chi1", "A"], "q2": q2, "energy": 200.0}}


def thresholds_of(model):
    """Return each scale q̃² at which a part of the table of splittings opens."""
    physics = setup_of(card_at(model, 1e4)).physics
    heights = np.unique([part.kernel.threshold for part in physics.parts])
    return physics.q2(heights)


@pytest.mark.slow
@pytest.mark.parametrize("name", long_cases(MODELS, "gluons"))
def test_the_engine_runs_on_both_sides_of_every_threshold(name):
    thresholds = thresholds_of(MODELS[name])
    factors = [0.5, 1 - 1e-12, 1, 1 + 1e-12, 1 + 1e-6, 1.01]
    for q2 in np.outer(thresholds, factors).ravel().tolist():
        run = qv.run(card_at(MODELS[name], q2), backend="classical", events=200, seed=1)
        energies = ak.to_numpy(ak.flatten(run.events.particles.energy))
        assert np.isfinite(energies).all()
        if q2 <= thresholds.min():
            assert len(energies) == 2 * len(run)


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in MODELS if name != "gluons"])
def test_the_prediction_adds_up_on_both_sides_of_every_threshold(name):
    for q2 in np.outer(thresholds_of(MODELS[name]), [0.9, 1, 1.01]).ravel().tolist():
        assert qv.predict(card_at(MODELS[name], q2)).probability.sum() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("backend", ["classical", "aer"])
def test_a_pair_below_every_threshold_keeps_its_flavors(backend):
    initial = {"mediator_charges": [1.0, 1.0], "q2": "coherent", "energy": 5.29}
    card = {"model": MODELS["lagrangian"], "initial": initial}
    events = qv.run(card, backend=backend, events=400, seed=1).events
    assert not events.n_splittings.to_numpy().any()
    flavors = events.final_flavors.to_numpy()
    assert (flavors[:, 0] == flavors[:, 1]).all()
    assert stats.binomtest(np.count_nonzero(flavors[:, 0] == 1), len(flavors)).pvalue > ALPHA
