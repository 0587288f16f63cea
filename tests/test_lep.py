"""A small version of ``make lep``: our shower as QCD, against ALEPH's event shapes."""

import importlib

import numpy as np
import pytest
from support.common import ROOT

import qvps_qiskit as qv

pythia8mc = pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")

EVENTS = 10_000
# The null hypothesis is a shower like the one that `make lep` aims for, with χ² a bin near 1.6 at
# 40,000 events. A quarter of those events has larger errors, so it should give about 1.3. The five
# shapes are correlated, and count as some 60 free bins, which makes the spread 1.3 √(2/60) = 0.24.
# The limit is three such spreads higher, and was fixed before the test first ran.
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
    sample = benchmark("z_decays").ours(EVENTS, seed=1)
    assert benchmark("aleph").chi2_per_bin(sample) <= MOST_CHI2_PER_BIN


@pytest.mark.long
def test_the_shapes_rule_out_a_weaker_coupling(benchmark):
    z_decays = benchmark("z_decays")
    weaker = qv.Card(model=z_decays.QCD).replace(model={"alpha_c": 0.1}).model
    sample = z_decays.ours(EVENTS // 4, seed=1, model=weaker)
    assert benchmark("aleph").chi2_per_bin(sample) > MOST_CHI2_PER_BIN
