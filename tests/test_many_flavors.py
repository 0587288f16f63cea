"""The example in which interference lifts the tail of the photon count."""

import runpy

import awkward as ak
import pytest
from scipy import stats
from support.common import ALPHA, ROOT

import qvps_qiskit as qv

EVENTS = 5000


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(ROOT / "examples" / "many_flavors.py"))


@pytest.mark.slow
def test_the_tail_grows_with_the_flavours_and_only_with_interference(example):
    def tail(flavors, interference):
        counts = example["photon_counts"](example["shower"](flavors, interference, EVENTS))
        return int((counts >= example["TAIL"]).sum())

    many = tail(8, True)
    # The null hypothesis is that two samples have equal tails.
    for other in (tail(8, False), tail(2, True)):
        assert stats.binomtest(many, many + other, alternative="greater").pvalue < ALPHA


@pytest.mark.slow
@pytest.mark.parametrize(("interference", "radiating"), [(True, 1 / 4), (False, 1)])
def test_the_share_of_events_without_a_splitting_is_the_closed_form(
    example, interference, radiating
):
    """With interference, 1/d of the fermions radiate at d times the rate, and the rest never."""
    quiet = qv.predict({"model": {"g": [[example["STRENGTH"]]]}}).splittings[0]
    expected = 1 - radiating + radiating * quiet ** (1 / radiating)
    run = example["shower"](4, interference, EVENTS)
    assert (
        stats.binomtest(int(ak.sum(run.events.n_splittings == 0)), EVENTS, expected).pvalue > ALPHA
    )
