"""The run folders of every released format open whole.

Each result is compared with the folder's own Parquet files, which are read without the package.
``predictions.json`` has the first probabilities of splittings that each folder's release predicted,
or null if today's rates are not known to be the run's.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pylhe
import pytest
from support import hepmc
from support.common import DATA, qvps

import qvps_qiskit as qv
from qvps_qiskit.runs.info import FORMAT_VERSION

PREDICTIONS = json.loads((DATA / "released" / "predictions.json").read_text())
MOMENTUM = ("px", "py", "pz", "energy")

pytestmark = pytest.mark.filterwarnings("ignore:run holds only")


@pytest.fixture(params=PREDICTIONS)
def name(request):
    """Copy a folder to ``run``, and check afterwards that none of its files has changed."""
    shutil.copytree(DATA / request.param, "run")
    before = {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}
    yield request.param
    assert {path: path.read_bytes() for path in before} == before


@pytest.fixture
def stored(name):
    return pq.read_table("run/events").to_pylist()


def fractions_by_splittings(events):
    weights = np.array([event["weight"] for event in events])
    splittings = [event["n_splittings"] for event in events]
    return np.bincount(splittings, weights) / weights.sum()


def stored_final_state(event):
    final = [particle for particle in event["particles"] if particle["status"] == 1]
    return [[particle[key] for key in ("pdg_id", *MOMENTUM)] for particle in final]


def assert_same_particles(written, event):
    expected = stored_final_state(event)
    np.testing.assert_allclose(sorted(written), sorted(expected), rtol=1e-9, atol=1e-9)


def test_there_is_a_folder_of_every_format_and_each_is_tested():
    folders = sorted((DATA / "folders").glob("*/*/"))
    formats = {json.loads((path / "run.json").read_text())["format_version"] for path in folders}
    assert formats == set(range(1, FORMAT_VERSION + 1))
    assert {str(path.relative_to(DATA)) for path in folders} <= set(PREDICTIONS)


def test_it_loads_with_every_stored_column(stored):
    events = qv.load("run").events.tolist()
    for event, expected in zip(events, stored, strict=True):
        for particle in expected["particles"]:
            particle["split_z"] = particle.pop("z")
        expected.pop("text", None)
        np.testing.assert_equal({column: event[column] for column in expected}, expected)


def test_it_keeps_its_options_and_its_jobs(stored):
    saved = json.loads(Path("run/run.json").read_text())
    info = qv.load("run").info
    for key in ("seed", "events", "backend", "schedule", "steps", "versions", "jobs"):
        assert info[key] == saved[key]
    status = qv.Submission("run").status().to_dict()
    assert status["state"] == saved["state"]
    assert status["events_done"] == len(stored)
    assert status["qpu_seconds"] == pytest.approx(sum(job["seconds"] for job in saved["jobs"]))


def test_its_summary_counts_the_stored_events(name, stored):
    summary = qv.load("run").summary()
    fractions = fractions_by_splittings(stored)
    assert summary.events == len(stored)
    assert summary.splittings == pytest.approx(fractions)
    assert summary.mean == pytest.approx(fractions @ np.arange(len(fractions)))
    weights = np.array([event["weight"] for event in stored])
    ends_as_first = np.array([event["final_flavors"][0] == 1 for event in stored])
    first_flavor = np.nansum(summary.given[:, 0] * fractions)
    assert first_flavor == pytest.approx(weights[ends_as_first].sum() / weights.sum())
    assert f"{len(stored)} events" in qvps("summary", "run").stdout


def test_its_prediction_is_that_of_its_release(name):
    prediction = qv.load("run").summary().prediction
    expected = PREDICTIONS[name]
    if expected is None:
        assert prediction is None
    else:
        assert prediction.probability.sum(axis=1)[:4] == pytest.approx(expected, abs=2e-5)


@pytest.mark.slow
def test_its_plots_show_the_stored_events(stored):
    _, splittings_panel, *_ = qv.plot("run").axes
    n, shown = splittings_panel.containers[0].lines[0].get_xydata().T
    fractions = np.pad(fractions_by_splittings(stored), (0, 100))
    assert np.nan_to_num(shown) == pytest.approx(fractions[np.rint(n).astype(int)])
    assert np.nansum(shown) >= 0.5

    edges = np.linspace(0, 1, 5)
    weights = np.array([event["weight"] for event in stored])
    z = [[particle["z"] for particle in event["particles"]] for event in stored]
    counts = np.array([np.histogram(values, edges)[0] for values in z])
    z_panel = qv.plot("run", kind="z", bins=edges).axes[0]
    assert z_panel.patches[0].get_data().values == pytest.approx(weights @ counts / weights.sum())


def test_its_hepmc_export_has_the_stored_particles_and_weights(stored):
    assert qvps("export", "run", "out.hepmc").exit_code == 0
    for written, event in zip(hepmc.read("out.hepmc"), stored, strict=True):
        assert_same_particles([[p.pid, *p.momentum] for p in hepmc.final(written)], event)
        assert written.weights[0] == pytest.approx(event["weight"])


def test_its_lhe_export_has_the_stored_particles_and_weights(stored):
    result = qvps("export", "run", "out.lhe")
    if "n_color_splittings" in stored[0]:
        # Dark gluons in an LHE file crash Pythia, whichever release made them.
        assert "--pythia" in result.output
        return
    for written, event in zip(pylhe.LHEFile.fromfile("out.lhe").events, stored, strict=True):
        final = [p for p in written.particles if p.status == 1]
        assert_same_particles([[p.id, p.px, p.py, p.pz, p.e] for p in final], event)
        assert written.eventinfo.weight == pytest.approx(event["weight"])
