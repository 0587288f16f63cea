"""What pictures and tables say of runs with colours or with signed weights."""

import awkward as ak
import numpy as np
import pytest
from support.common import card

import qvps_qiskit as qv
from qvps_qiskit.schedules.plans import Condition


@pytest.mark.slow
def test_the_flavour_plot_says_that_n_leaves_out_gluons():
    for source, expected in ((card("color"), True), (card("paper"), False)):
        run = qv.run(source, backend="classical", events=50, seed=1)
        label = qv.plot(run, predict=False).axes[-1].get_xlabel()
        assert ("without a gluon" in label) == expected


def test_a_long_condition_is_summed_up():
    numbers = list(range(10, 50))
    assert Condition(None, (1, 4)).words(numbers) == "unless 11, 14 emits"
    long = Condition(None, tuple(range(2, 40, 2)))
    assert long.words(numbers) == "unless one of 19 steps from 12 to 48 emits"


@pytest.mark.slow
def test_a_negative_weight_is_shown_with_its_event_and_explained_with_its_circuit():
    options = {"backend": "fake:guadalupe", "fold": True, "mitigate": True}
    # About one event in a hundred has a flipped bit.
    run = qv.run(events=1000, seed=1, **options)
    weights = ak.to_numpy(run.events.weight)
    flipped = run.event(np.argmin(weights))
    assert weights.min() < 0
    name = f"weight {weights.min():.4g}"
    assert name in flipped.as_table().title
    assert any(name in text.get_text() for text in flipped.plot().axes[0].texts)
    assert "flipped one of its bits" in " ".join(flipped.circuit().metadata["notes"])
    assert not run.event(np.argmax(weights)).circuit().metadata["notes"]
    _, labels = qv.plot(run, kind="z").axes[0].get_legend_handles_labels()
    assert "fake:guadalupe, mitigated" in labels
