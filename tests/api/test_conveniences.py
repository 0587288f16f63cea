import ast
import io
import pickle
import re
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from filelock import SoftFileLock
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from support.common import DATA, qvps, same_events, wait_until

import qvps_qiskit as qv
from qvps_qiskit.api import predicting
from qvps_qiskit.base import progress
from qvps_qiskit.base.messages import for_command_line, option
from qvps_qiskit.cli import output
from qvps_qiskit.runs import lock
from qvps_qiskit.sources import built_in

QUICK = {"backend": "classical", "seed": 1}


def test_counts_may_be_written_as_floats():
    assert same_events(qv.run(events=1e2, **QUICK), qv.run(events=100, **QUICK))
    assert "1500 events" in qvps("run", "--events", "1.5e3", "--backend", "classical").stdout
    assert "not a whole number" in qvps("run", "--events", "2.5").stderr
    with pytest.raises(qv.QvpsError, match=r"^events: must be a whole number"):
        qv.run(events=2.5)


@pytest.mark.parametrize("flavors", [2, 3])
def test_a_statevector_is_the_state_of_its_circuit(flavors):
    circuit = QuantumCircuit(2 * (flavors - 1))
    circuit.ry(0.7, 0)
    circuit.x(circuit.num_qubits - 1)
    tables = [
        qv.predict(
            {"model": {"g": 0.5 + np.eye(flavors)}, "initial": {"partons": ["chi", "chibar"]} | how}
        ).probability
        for how in ({"circuit": circuit}, {"state": Statevector(circuit)})
    ]
    assert tables[0] == pytest.approx(tables[1])


def test_an_lhe_file_serves_as_a_card():
    done = qvps("run", DATA / "lhe" / "dark-clean.lhe", "--backend", "classical")
    assert done.exit_code == 0
    assert qv.Card.load(DATA / "inputs" / "displaced.lhe").model.fermion_mass == (10, 10)
    assert "in place of the file's" not in done.stderr
    assert qv.load("runs/dark-clean").info["lhe"]["events"] == len(qv.load("runs/dark-clean"))


def test_a_summary_has_what_a_prediction_has():
    summary = qv.run(**QUICK).summary()
    assert {name for name in dir(summary.prediction) if name[0] != "_"} <= set(dir(summary))
    assert abs(summary.mean - summary.prediction.mean) < 4 * summary.mean_error
    reweighted = qv.run(events=500, **QUICK).reweighted({"scale": 1.1}).summary()
    assert str(pickle.loads(pickle.dumps(reweighted))) == str(reweighted)


def test_a_card_is_varied_by_its_keys():
    card = qv.Card(model={"alpha0": [1, 2], "scale": 2}, variations={"a": {}})
    other = card.replace(model={"g": [[1]]}, initial={"q2": 4}, variations={"a": None, "b": {}})
    assert other == qv.Card(model={"g": [[1]], "scale": 2}, initial={"q2": 4}, variations={"b": {}})
    assert card.model.replace(scale=None) == qv.Model(alpha0=[1, 2])


def test_an_error_names_an_argument_in_python_and_a_flag_on_the_command_line():
    Path("card.toml").write_text("[model]\ninterference = false\n")
    Path("a --fold.lhe").touch()
    with pytest.raises(qv.QvpsError, match='Use backend="classical" with'):
        qv.run("card.toml")
    assert "Use --backend classical with" in qvps("run", "card.toml").stderr
    with pytest.raises(qv.QvpsError, match=r"^a --fold\.lhe exists.*pass overwrite=True"):
        qv.run(events=1, **QUICK).export("a --fold.lhe")


def test_no_message_outside_the_command_line_has_a_flag_as_plain_text():
    package = Path(qv.__file__).parent
    found = set()
    for path in set(package.rglob("*.py")) - set(package.glob("cli/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                found.update(re.findall(r"(?<![\w<!-])--[a-z][a-z-]+", node.value))
    # Docstrings have the first. The others are the halves of a `Message` with unlike names.
    assert found == {"--json", "--dry-run", "--fermion", "--pythia", "--pythia-card"}


def test_an_error_keeps_its_option_on_the_way_from_a_worker():
    error = qv.QvpsError("Use " + option("backend", "aer") + " or " + option("fold", True) + ".")
    error = pickle.loads(pickle.dumps(error))
    assert str(error) == 'Use backend="aer" or fold=True.'
    assert for_command_line(error.message) == "Use --backend aer or --fold."


def test_a_lock_without_flock_says_how_to_clear_it(monkeypatch):
    monkeypatch.setattr(lock, "FileLock", SoftFileLock)
    Path("run").mkdir()
    with SoftFileLock("run/.lock"), pytest.raises(qv.QvpsError, match=r"delete run/\.lock"):
        qv.run(events=1, output="run", **QUICK)
    assert len(qv.run(events=1, output="run", **QUICK)) == 1


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "wanted", "shown"),
    [
        (Terminal, None, True),
        (Terminal, False, False),
        (io.StringIO, None, False),
        (io.StringIO, True, True),
    ],
)
def test_progress_shows_in_a_terminal_and_not_in_a_log(stream, wanted, shown, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    out = stream()
    monkeypatch.setattr(sys, "stderr", out)
    for name in ("_ON_SCREEN", "_IN_LOG"):
        monkeypatch.setattr(progress, name, (0, 0.001))
    before = set(threading.enumerate())
    with progress.activity("Outer", wanted=wanted), progress.activity("Showering", 10, 4):
        assert bool(set(threading.enumerate()) - before) == shown
        wait_until(lambda: not shown or "4/10" in out.getvalue())
    assert out.getvalue().endswith("\x1b[2K") == (shown and stream is Terminal)


def test_a_slow_prediction_follows_the_measured_table_and_is_kept(monkeypatch):
    qv.run(events=100, output="run", **QUICK)
    calls = []
    real = built_in.predict_table

    def slow(*arguments):
        calls.append(time.sleep(0.3))
        return real(*arguments)

    monkeypatch.setattr(built_in, "predict_table", slow)
    monkeypatch.setattr(predicting, "_SLOW_SECONDS", 0)
    assert "predicted" not in qvps("summary", "run", "--no-prediction").stdout
    assert not calls
    with monkeypatch.context() as patch:
        patch.setattr(output, "_PATIENCE", 0)
        first, _, second = qvps("summary", "run").stdout.partition("The prediction follows")
    assert "P(n)" in first
    assert "predicted" not in first
    assert "predicted" in second
    assert qvps("summary", "run").stdout in second
    assert len(calls) == 1
    (kept,) = Path("run/predictions").iterdir()
    kept.write_bytes(b"damaged")
    assert qv.load("run").summary().prediction.mean == pytest.approx(qv.predict().mean)
    assert qv.load("run").reweighted({"scale": 2}).summary().prediction.mean < qv.predict().mean
