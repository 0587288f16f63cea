"""The example that scans a Lagrangian's parameters for four muons, on fewer events."""

import importlib

import awkward as ak
import numpy as np
import pytest
from scipy import stats
from support.common import ALPHA, ROOT

pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
pytestmark = pytest.mark.slow

DARK_PHOTON = 4900022
HEAVY_FLAVOR = 4900102
# The branching ratio of a dark photon of 0.4 GeV.
TO_MUONS = 0.451


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module("lagrangian_scan")


def count_final(run, pdg_id):
    particles = run.events.particles
    return ak.sum((particles.status == 1) & (abs(particles.pdg_id) == pdg_id), axis=1).to_numpy()


def test_the_scan_passes_through_the_card(script):
    assert np.allclose(script.mass_matrix(45), script.CARD.model.mass_matrix)


@pytest.mark.long
def test_without_cuts_the_efficiency_follows_from_the_number_of_photons(script, monkeypatch):
    monkeypatch.setattr(script, "LEAST_PT", 0.0)
    monkeypatch.setattr(script, "MOST_ETA", np.inf)
    run = script.shower(45, interference=True, events=1000)
    measured = script.efficiency(run).value
    photons = count_final(run, DARK_PHOTON) + count_final(run, HEAVY_FLAVOR)
    chances = stats.binom.sf(1, photons, TO_MUONS)
    # The null hypothesis: each χ₂ gives a photon, and each photon decays independently.
    for alpha, value in zip(script.COUPLINGS, measured, strict=True):
        name = script.weight_name(alpha)
        weights = run.events.weight if name == "Default" else run.events.variations[name]
        shares = weights.to_numpy() / ak.sum(weights)
        error = np.sqrt(shares**2 @ (chances * (1 - chances)))
        assert 2 * stats.norm.sf(abs(value - shares @ chances) / error) > ALPHA
    assert np.all(np.diff(measured) > 0)


@pytest.mark.parametrize("degrees", [0, 45])
def test_the_neutral_half_of_the_pairs_radiates_no_transverse_photon(script, degrees, monkeypatch):
    monkeypatch.setattr(script, "CARD", script.CARD.replace(model={"longitudinal": False}))
    run = script.shower(degrees, interference=True, events=500)
    silent = np.count_nonzero(run.events.n_splittings == 0)
    # The null hypothesis is a half. Under 1% of the charged pairs are silent too.
    assert stats.binomtest(silent, len(run), 0.5).pvalue > ALPHA
