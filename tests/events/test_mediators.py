"""Dark fermions from mediators that carry the dark charge, against the exact soft pattern."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from support import mediators
from support.common import lhe_text

import qvps_qiskit as qv

QUICK = {"backend": "classical", "seed": 1}
CARD = {"model": mediators.MODEL, "initial": {"lhe": "in.lhe"}}
SIDEWAYS = np.eye(3)[:2]
S = mediators.MASS**2


def scales(rows, **initial):
    Path("in.lhe").write_text(lhe_text([rows]))
    run = qv.run(qv.Card(**CARD).replace(initial=initial), **QUICK)
    return run.events.initial.q2[0].tolist()


@pytest.mark.long
@pytest.mark.parametrize("speed", [0.3, 0.6, 0.9])
def test_soft_photons_are_within_10_percent_of_the_exact_count(speed):
    ratio = mediators.soft_over_exact("in.lhe", speed, 100, [10])
    assert ratio == pytest.approx([1], abs=0.1)


@pytest.mark.parametrize("speed", [0.0, 0.5, 0.9])
def test_each_scale_makes_up_for_half_of_what_the_production_radiates(speed):
    def pattern(cosine):
        return 2 * speed**2 * (1 - cosine**2) / (1 - (speed * cosine) ** 2) ** 2

    production, _ = quad(pattern, -1, 1)
    expected = S * np.exp(production / 2 - 1)
    assert scales(mediators.rows_of(speed, SIDEWAYS)) == pytest.approx([expected] * 2)


def test_other_starting_scales_stay_as_they_are():
    rows = mediators.rows_of(0.5, SIDEWAYS)
    assert scales(rows, q2="energy") == pytest.approx([S / 4] * 2)
    assert scales(rows, q2=1e4) == [1e4] * 2


@pytest.mark.filterwarnings("ignore:.*were showered again")
def test_very_fast_mediators_are_warned_of():
    with pytest.warns(qv.QvpsWarning, match="mediators radiate too little in 1 of the 1 events"):
        assert scales(mediators.rows_of(0.94, SIDEWAYS)) == pytest.approx([4 * S] * 2)


@pytest.mark.parametrize(("second", "partons"), [(12, 1), (mediators.CHI, 2)])
def test_a_mediator_that_is_not_one_of_a_neutral_pair_is_warned_of(second, partons):
    rows = mediators.rows_of(0.5, SIDEWAYS)
    rows[6] = (second, *rows[6][1:])
    with pytest.warns(qv.QvpsWarning, match="A mediator does not radiate in 1 of the 1 events"):
        assert scales(rows) == pytest.approx([S] * partons)
