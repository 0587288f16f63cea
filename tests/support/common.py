"""Paths, reference tables and the statistical test that the suite shares."""

import json
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import qvps_qiskit as qv
from qvps_qiskit.cards.checks import set_up
from qvps_qiskit.cli import app
from qvps_qiskit.model.partons import Cluster

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
CARDS = ["paper", "flip", "strong", "entangled", "running-basis", "three-flavors"]
MASSIVE_CARDS = ["massive", "massive-three", "scale-half"]
COMMAND = [sys.executable, "-m", "qvps_qiskit"]
#: Each statistical test's null hypothesis is that events follow the table. It fails below this p.
ALPHA = 1e-3


def long_case(*values):
    """Return one case of a parametrised test, which only `make long-tests` runs."""
    return pytest.param(*values, marks=pytest.mark.long)


def long_cases(cases, *long):
    """Return all the cases, with some of them left to `make long-tests`."""
    return [long_case(case) if case in long else case for case in cases]


def card(name):
    """Return the card of a reference table, which is an example unless it lies beside the table."""
    beside = DATA / "reference" / f"{name}.toml"
    return beside if beside.exists() else ROOT / "examples" / f"{name}.toml"


def reference(name):
    text = (DATA / "reference" / f"{name}.json").read_text()
    return np.array(json.loads(text)["probability"])


def setup_of(source):
    return set_up(
        qv.Card.load(card(source)) if isinstance(source, str) else qv.Card(**source)
    ).setup


def first_cluster(setup, rows):
    group = setup.source.fixed.groups[0][0]
    y = np.full((rows, len(group.anti)), setup.physics.top)
    return Cluster(group, y.astype(int), y)


def counts(run, flavors=2, fermions=None):
    """Count events by (splittings, final flavours) without the package's own analysis."""
    ends = ak.to_numpy(run.events.final_flavors)[:, slice(None) if fermions is None else fermions]
    column = (ends - 1) @ flavors ** np.arange(ends.shape[1])[::-1]
    n = ak.to_numpy(run.events.n_splittings)
    table = np.zeros((n.max() + 1, flavors ** ends.shape[1]))
    np.add.at(table, (n, column), 1)
    return table


def aligned(a, b):
    rows = max(len(a), len(b))
    return [np.pad(t, [(0, rows - len(t))] + [(0, 0)] * (t.ndim - 1)) for t in (a, b)]


def largest_difference(a, b):
    return np.abs(np.subtract(*aligned(a, b))).max()


def p_value(observed, probability):
    """Pearson's test. Cells that expect fewer than 5 events are pooled with the next smallest."""
    observed, probability = (t.ravel() for t in aligned(observed, probability))
    expected = probability / probability.sum() * observed.sum()
    pooled = expected <= expected[expected >= 5].min()
    cells = [np.append(t[~pooled], t[pooled].sum()) for t in (observed, expected)]
    return stats.chisquare(*cells).pvalue


def messages_of(caught):
    return [str(warning.message) for warning in caught]


def same_events(a, b):
    return ak.array_equal(a.events, b.events, equal_nan=True)


def qvps(*arguments, answer=None):
    """Run the command line in this process."""
    return CliRunner().invoke(app, list(map(str, arguments)), input=answer, catch_exceptions=False)


def start(*arguments, **options):
    """Run the command line in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "stdin": subprocess.DEVNULL}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], text=True, **pipes | options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def momenta(particles):
    return np.stack([ak.to_numpy(particles[name]) for name in ("energy", "px", "py", "pz")])


def minkowski(a, b):
    return a[0] * b[0] - (a[1:] * b[1:]).sum(axis=0)


def final_total(events):
    final = events.particles[events.particles.status == 1]
    return np.stack([ak.to_numpy(ak.sum(final[n], axis=1)) for n in ("energy", "px", "py", "pz")])


def lhe_text(events, header=""):
    """An LHE file of events given as rows (id, status, mother1, mother2, px, py, pz, mass)."""
    lines = ['<LesHouchesEvents version="3.0">', header, "<init>", "11 -11 500 500 0 0 0 0 3 1"]
    lines += ["2.5 0.1 1 1", "</init>"]
    for rows in events:
        lines += ["<event>", f"{len(rows)} 1 1.0 100.0 0.0078 0.118"]
        for pdg_id, status, first, second, *p, mass in rows:
            numbers = " ".join(
                repr(float(x)) for x in (*p, np.hypot(np.linalg.norm(p), mass), mass)
            )
            lines.append(f"{pdg_id} {status} {first} {second} 0 0 {numbers} 0 9")
        lines.append("</event>")
    return "\n".join([*lines, "</LesHouchesEvents>", ""])


def shipped_input(name, *changes, **sections):
    """Copy a small input here, with pairs of texts to replace, and return its card."""
    text = (DATA / "inputs" / f"{name}.lhe").read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    Path("in.lhe").write_text(text)
    source = tomllib.loads((DATA / "inputs" / f"{name}.toml").read_text())
    return source | {"initial": {"lhe": "in.lhe"}} | sections


def pythia_events(path, *settings):
    """Yield Pythia after each event of an LHE file that it accepts."""
    pythia8mc = pytest.importorskip("pythia8mc", reason="there is no wheel for this platform")
    pythia = pythia8mc.Pythia("", False)
    for setting in ("Print:quiet = on", "Beams:frameType = 4", f"Beams:LHEF = {path}", *settings):
        assert pythia.readString(setting)
    assert pythia.init()
    for _ in range(Path(path).read_bytes().count(b"</event>")):
        if pythia.next():
            yield pythia
