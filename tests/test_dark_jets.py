"""The examples of semi-visible and emerging jets, on a few events."""

import runpy

import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA, ROOT

import qvps_qiskit as qv

pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = pytest.mark.slow


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.mark.long
# One event in a thousand is showered again, and a single one is a notable share of so few.
@pytest.mark.filterwarnings("ignore:1 of 25 events were showered again")
def test_invisible_mesons_give_missing_momentum_along_a_jet():
    script = example("semi_visible_jets")
    run = qv.run(script["CARD"], backend="classical", events=25, seed=1)
    visible = script["missing_momenta"](run, 0.0)
    semi_visible = script["missing_momenta"](run, 0.3)
    # The null hypothesis is that the share makes no difference.
    test = stats.mannwhitneyu(semi_visible[:, 0], visible[:, 0], alternative="greater")
    assert test.pvalue < ALPHA
    total, along_a_jet = semi_visible.sum(axis=0)
    assert total / 2 < along_a_jet <= total


@pytest.mark.filterwarnings("ignore:.*too light for two mesons")
def test_emerging_jets_have_displaced_decays_and_muon_pairs():
    radii, pairs = example("emerging_jets")["vertices"](interference=True, events=25)
    assert len(pairs) == 25
    assert pairs.sum() > 0
    # cτ is 2 mm, and a typical meson has a few times its mass as transverse momentum.
    assert 2 < np.median(radii) < 20
