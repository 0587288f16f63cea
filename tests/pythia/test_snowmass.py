"""The mesons of the Snowmass benchmark, from our shower and from Pythia's own."""

import pytest
from support.common import ROOT

import qvps_qiskit as qv

pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")


@pytest.fixture
def benchmark_script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return __import__("dark_qcd")


@pytest.mark.long
def test_the_mesons_number_and_thrust_are_within_12_percent_of_pythias(benchmark_script):
    ours, theirs = benchmark_script.compare("Z′", 8000).values()
    _, mesons, _, one_minus_thrust = (
        own.mean() / other.mean() for own, other in zip(ours, theirs, strict=True)
    )
    assert mesons == pytest.approx(1, abs=0.12)
    assert one_minus_thrust == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_few_events_are_showered_again(benchmark_script):
    run = qv.run(benchmark_script.write_snowmass("in", 10_000), backend="classical", seed=1)
    assert run.info["tally"].get("repeated", 0) <= 0.003 * len(run)
