"""A small version of ``make lep``: our shower as QCD, against ALEPH's event shapes."""

import importlib

import numpy as np
import pytest
from support.common import ROOT

import qvps_qiskit as qv

pythia8mc = pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")

EVENTS = 10_000
# Samples of that size give our shower a χ² a bin of about 1.55, with a spread of 0.3. The mean of
# four has half that spread, and the limit is three times that higher.
SAMPLES = 4
MOST_CHI2_PER_BIN = 2.0


@pytest.fixture
def benchmark(monkeypatch):
    """Return a function that imports a module of benchmarks/."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module


def test_three_equal_jets_have_their_known_shapes(benchmark):
    pythia = benchmark("z_decays").start_pythia(1, "ProcessLevel:all = off")
    pythia.event.reset()
    for pdg_id, angle in zip((11, -11, 12), np.radians([10, 130, 250]), strict=True):
        pythia.event.append(pdg_id, 1, 0, 0, np.cos(angle), 0.0, np.sin(angle), 1.0)
    found = benchmark("event_shapes").measure(pythia.event)
    # One particle lies on the axis. The other two, with the neutrino counted, are 60° from it.
    broadening = 2 * np.sin(np.pi / 3) / 6
    assert found == pytest.approx((2 / 3, 1 / 3, broadening, broadening, 3 / 4, 2))


@pytest.mark.long
def test_z_decays_have_the_measured_shapes(benchmark):
    samples = [benchmark("z_decays").ours(EVENTS, seed) for seed in range(1, SAMPLES + 1)]
    assert np.mean(list(map(benchmark("aleph").chi2_per_bin, samples))) <= MOST_CHI2_PER_BIN


@pytest.mark.long
def test_the_shapes_rule_out_a_weaker_coupling(benchmark):
    z_decays = benchmark("z_decays")
    weaker = qv.Card(model=z_decays.QCD).replace(model={"alpha_c": 0.1}).model
    sample = z_decays.ours(EVENTS // 4, seed=1, model=weaker)
    assert benchmark("aleph").chi2_per_bin(sample) > MOST_CHI2_PER_BIN
