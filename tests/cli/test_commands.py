import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm3
from qiskit_aer import AerSimulator
from support.common import card, counts, long_case, qvps

import qvps_qiskit as qv
from qvps_qiskit.circuits.rules import violations


def test_the_main_job():
    result = qvps("run", "--events", 300, "--seed", 1, "--output", "runs/paper")
    assert result.exit_code == 0
    assert "300/300" in result.stderr
    assert re.search(r"0 +0\.\d+ ± 0\.\d+ +0\.3242 +0\.\d+ ± 0\.\d+ +0\.1475", result.stdout)
    summary = json.loads(qvps("summary", "runs/paper", "--json").stdout)
    assert np.array(summary["probability"]) == pytest.approx(counts(qv.load("runs/paper")) / 300)
    assert "finished: 300 of 300" in qvps("status", "runs/paper").output
    assert "0.004566" in qvps("predict").output
    assert qvps("plot", "runs/paper", "--event", 4, "--output", "tree.png").exit_code == 0


def test_a_dry_run_on_a_simulator_checks_and_writes_nothing():
    result = qvps("run", "--dry-run", "--schedule", "exact", "--steps", 20)
    assert result.exit_code == 0
    assert "warning: --steps has no effect" in result.output
    assert not list(Path().iterdir())


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "qvps_qiskit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"qiskit", "qiskit_aer", "awkward", "matplotlib", "numpy"}


def test_the_public_names_are_kept():
    """A name may be added to this list, and never taken from it."""
    assert " ".join(name for name in qv.__all__ if getattr(qv, name)) == (
        "Card Emitter Event Initial Model Particles Plan Prediction QvpsError QvpsWarning Run "
        "RunStoppedError Runner Submission Summary VetoProcess __version__ draw estimate load "
        "merge plot predict run submit toy_process"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--events", 0], "--events"),
        (["run", "--seed", -1], "--seed"),
        (["run", "--workers", 0], "--workers"),
        (["run", "--backend", "clasical"], "Did you mean classical"),
        (["run", "--backend", "qiskit:x"], "from Python"),
        (["run", "--schedule", "exakt"], "Did you mean exact"),
        (["run", "--steps", 10**9], "limit of 10000"),
        (["run", "--schedule", "stepwise", "--backend", "fake:kingston"], "aer and classical"),
        (["run", card("three-flavors"), "--schedule", "exact"], "--schedule grid"),
        (["run", "missing\x1b[31m.toml"], r"Cannot read missing\x1b[31m.toml"),
        (["summary", "nowhere"], "not a run folder"),
        (["predict", "--fermion", 1], "from 0 to 0"),
        (["draw", "--output", "x.doc"], ".qasm"),
    ],
)
def test_bad_options_exit_with_2(arguments, message):
    result = qvps(*arguments)
    assert result.exit_code == 2
    assert message in result.output
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("suffix", "content"),
    [("png", b"PNG"), ("svg", b"<svg"), ("txt", b"k=0: z=0."), ("qasm", b"// k=0 z=0.")],
)
@pytest.mark.slow
def test_draw_writes_each_format_and_overwrites_only_if_asked(suffix, content):
    assert qvps("draw", "--output", f"line.{suffix}").exit_code == 0
    assert content in Path(f"line.{suffix}").read_bytes()
    assert qvps("draw", "--output", f"line.{suffix}").exit_code == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("strong", {}),
        ("entangled", {"shots_per_plan": 4}),
        ("three-flavors", {"steps": 20}),
        ("running-basis", {"steps": 20, "backend": "classical"}),
        long_case("strong", {"schedule": "stepwise", "steps": 250, "backend": "classical"}),
        ("flip", {"schedule": "stepwise", "steps": 30}),
    ],
)
def test_any_events_circuit_has_its_splittings_among_its_steps_and_runs(name, options):
    run = qv.run(card(name), events=12, seed=2, output="run", **options)
    number = int(np.argmax(run.events.n_splittings.to_numpy()))
    particles = run.events.particles[number]
    circuit = run.event(number).circuit()
    split = particles[particles.status != 1]
    stepwise = options.get("schedule") == "stepwise"
    labels = {
        item.label.split("z=")[-1] for item in circuit.data if item.name == "barrier" and item.label
    }
    assert {f"{p.split_z:.3f}" for p in split if stepwise or p.pdg_id != 4900022} <= labels
    fermions = sum(p.status == 1 and p.pdg_id != 4900022 for p in particles)
    assert len(circuit.qregs) == fermions + 1
    assert not list(violations(circuit))
    assert qvps("draw", "run", "--event", number, "--output", "event.qasm").exit_code == 0
    loaded = qasm3.load("event.qasm")
    assert loaded.count_ops()["measure"] == circuit.count_ops()["measure"]
    assert AerSimulator().run(loaded, shots=2).result().success


def test_plans_and_events_display_in_notebooks():
    event = qv.run(events=3, seed=3).event(0)
    plan = event.plans()[0]
    assert len(re.findall(r"(?m)^ *\d+  ", plan._repr_html_())) == len(plan)
    assert "if 0 emits" in repr(plan)
    assert plan.fragment(1).count_ops() == {"barrier": 1, "if_else": 1, "measure": 1, "reset": 1}
    assert re.search(r'bold"> +pdg_id +status', event._repr_html_())
    assert qv.draw(plan.fragment(1))._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(qv.QvpsError, match="runs no circuits"):
        qv.run(backend="classical", events=1).event(0).circuit()
