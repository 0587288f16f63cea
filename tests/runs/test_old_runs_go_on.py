"""Runs of earlier releases are finished and extended, unless today's physics is not theirs.

Each ``finished.json`` is what a run's own release made of it.
"""

import gzip
import json
import shutil
from pathlib import Path

import awkward as ak
import numpy as np
import pylhe
import pytest
from qiskit_aer import AerSimulator
from support.common import DATA, qvps
from support.stand_in import Job, StandIn

import qvps_qiskit as qv
from qvps_qiskit.runs.folder import Folder
from qvps_qiskit.runs.info import FORMAT_VERSION

# The runs are finished under whatever versions are installed.
pytestmark = pytest.mark.filterwarnings("ignore:.*other package versions")
VERSIONS = sorted(path.name for path in (DATA / "unfinished").iterdir())


def take_up(version, name):
    shutil.copytree(DATA / "unfinished" / version / name, ".", dirs_exist_ok=True)


def finish(how, *arguments):
    if how == "command":
        assert qvps("run", "card.toml", "--output", "run", *arguments).exit_code == 0
    else:
        qv.Submission("run").result()
    return qv.load("run")


def contents():
    files = (path for path in Path("run").rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if path.name != ".lock"}


@pytest.fixture
def server(monkeypatch):
    """A stand-in that takes no new job."""
    server = StandIn()
    for name, value in server.environment.items():
        monkeypatch.setenv(name, value)
    server.before_submission = lambda: 400
    yield server
    server.close()


def restore_jobs(server):
    """The server knows the jobs that are out. Those that were paid for are in the folder alone."""
    for name, request in json.loads(gzip.decompress(Path("out.json.gz").read_bytes())).items():
        server.jobs[name] = Job(name, request)
    return list(server.jobs)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["command", "handle"])
@pytest.mark.parametrize("version", VERSIONS)
def test_a_simulator_run_is_finished_and_its_parts_are_left_as_they_are(version, how):
    take_up(version, "simulator")
    (part,) = Path("run/events").iterdir()
    before = part.stat().st_ino, part.read_bytes()
    run = finish(how, "--steps", 110)
    assert run.events.event.tolist() == list(range(130))
    assert run.info["format_version"] == FORMAT_VERSION
    assert run.info["begun_in_version"] == int(version.removeprefix("v"))
    assert (part.stat().st_ino, part.read_bytes()) == before


@pytest.mark.slow
@pytest.mark.parametrize("how", ["command", "handle"])
@pytest.mark.parametrize("version", [version for version in VERSIONS if version != "v1"])
def test_a_device_run_is_finished_without_a_question_and_nothing_is_bought_again(
    version, how, server
):
    take_up(version, "device")
    states = [job["state"] for job in json.loads(Path("run/run.json").read_text())["jobs"]]
    assert sorted(states) == ["done", "done", "queued", "queued"]
    out = restore_jobs(server)
    run = finish(how, "--backend", "ibm.toml")
    assert server.finished == list(server.jobs) == out
    # These follow from the stored draws and the jobs' bits alone.
    expected = json.loads(Path("finished.json").read_text())
    assert run.events.n_splittings.tolist() == [int(n, 36) for n in expected["splittings"]]
    assert ak.flatten(run.events.final_flavors).tolist() == list(map(int, expected["flavors"]))
    z_total = float(expected["sums"][0])
    assert ak.nansum(run.events.particles.split_z) == pytest.approx(z_total, rel=1e-4)
    assert run.event(0).plans()


@pytest.mark.slow
def test_a_device_run_without_its_draws_is_left_to_its_release_but_can_be_cancelled(server):
    take_up("v1", "device")
    before = contents()
    restore_jobs(server)
    result = qvps("run", "card.toml", "--output", "run", "--backend", "ibm.toml", "--yes")
    assert result.exit_code == 2
    assert "random numbers of its jobs" in result.output
    with pytest.raises(qv.QvpsError, match=r"qvps-qiskit 0\.4\.0 goes on with it"):
        qv.Submission("run").result()
    assert "0.4.0 can finish it" in qvps("status", "run").output
    assert qvps("cancel", "run").exit_code == 0
    assert contents() == before


SUPERSEDED = {
    "folders/v1/lhe": "neither its file's text nor its starting scales",
    "folders/v2/backend-object": "only the name of its backend object",
    "unfinished/v3/quarks/run": "the heaviest mass for all flavours",
    "unfinished/v3/mediators/run": "mediators did not radiate",
    "folders/v3/lhe": "heavy fermions began as light ones",
    "folders/v4/lagrangian": "heavy fermions began as light ones",
    "folders/v4/pythia-card": "heavy fermions began as light ones",
}


@pytest.mark.parametrize("name", SUPERSEDED)
def test_a_superseded_run_is_not_extended_or_merged_and_stays_as_it_is(name):
    shutil.copytree(DATA / name, "run")
    before = contents()
    refusal = rf"^run cannot be .*{SUPERSEDED[name]}.*qvps-qiskit 0\.4\.0"
    with pytest.raises(qv.QvpsError, match=refusal):
        qv.run(backend=AerSimulator(), events=100, output="run")
    with pytest.raises(qv.QvpsError, match=refusal):
        qv.merge("run", output="merged")
    assert (
        len(qv.Submission("run", backend=AerSimulator()).result()) == qv.load("run").info["events"]
    )
    assert contents() == before


def test_no_other_stored_run_is_superseded():
    infos = [*DATA.glob("folders/*/*/run.json"), *DATA.glob("unfinished/*/*/*/run.json")]
    folders = [path.parent for path in infos]
    found = {path for path in folders if Folder.open(path).info["superseded"]}
    assert found == {DATA / name for name in [*SUPERSEDED, "unfinished/v1/device/run"]}


def test_rates_that_have_changed_give_no_prediction_weights_or_circuits():
    run = qv.load(DATA / "unfinished/v3/quarks/run")
    refusal = r"heaviest mass.*qvps-qiskit 0\.4\.0"
    assert "No prediction: This run was begun by" in str(run.summary())
    for action in (run.log_likelihood, lambda: run.reweighted({"scale": 2}), run.event(0).circuit):
        with pytest.raises(qv.QvpsError, match=refusal):
            action()


def test_a_run_whose_gluons_recoiled_otherwise_keeps_its_prediction():
    take_up("v3", "quarks")
    info = json.loads(Path("run/run.json").read_text())
    info["card"]["model"]["massive"] = False
    Path("run/run.json").write_text(json.dumps(info))
    run = qv.load("run")
    assert "gluons recoiled otherwise" in run.info["superseded"]["reason"]
    assert run.summary().prediction is not None


def test_an_older_run_keeps_its_starting_scale_and_has_no_longitudinal_photons():
    card = qv.load(DATA / "folders/v4/lagrangian").info["card"]
    assert card["model"]["longitudinal"] is False
    energy = card["initial"]["energy"]
    heaviest = np.linalg.eigvalsh(card["model"]["mass_matrix"]).max()
    as_if_light = 2 * energy * (energy + np.sqrt(energy**2 - heaviest**2))
    assert card["initial"]["q2"] == pytest.approx(as_if_light, rel=1e-12)


def test_the_first_order_of_an_older_run_stays_uncorrected():
    card = qv.load(DATA / "folders/v3/lhe").info["card"]
    assert card["initial"]["matrix_element"] == "none"


def test_an_old_default_is_a_key_with_which_the_run_is_extended():
    take_up("v2", "file")
    with pytest.raises(qv.QvpsError, match=r"\(0\.0 there, 0\.4 here\).*write it in the card"):
        qv.run("card.toml", output="run")
    card = qv.Card.load("card.toml").replace(model={"boson_mass": 0}, initial={"q2": "energy"})
    with pytest.warns(qv.QvpsWarning, match=r"4900022 is 0\.4 GeV in the header, and 0 GeV"):
        extended = qv.run(card, output="run")
    assert len(extended) > 2
    assert extended.events.initial.q2.to_numpy() == pytest.approx(2500)


def test_an_old_run_is_reweighted_from_its_own_scale():
    take_up("v2", "file")
    expected = json.loads(Path("finished.json").read_text())
    run = qv.load("run")
    assert run.log_likelihood() == pytest.approx(expected["run"]["likelihood"], abs=1e-5)
    assert run.reweighted("card.toml").events.weight.tolist() == [1, 1]


def test_an_old_event_that_is_not_made_again_is_not_drawn():
    take_up("v2", "file")
    info = json.loads(Path("run/run.json").read_text())
    # Another scale stands for a release that draws otherwise.
    info["card"]["model"]["scale"] = 4.0
    Path("run/run.json").write_text(json.dumps(info))
    with pytest.raises(qv.QvpsError, match="Use the release of qvps-qiskit"):
        qv.load("run").event(1).circuit()


def test_the_export_of_an_old_run_has_the_lifetime_of_the_header():
    take_up("v2", "file")
    qv.load("run").export("out.lhe")
    particles = [p for event in pylhe.LHEFile.fromfile("out.lhe").events for p in event.particles]
    assert min(p.lifetime for p in particles if p.id == 4900022) > 0


def test_a_folder_keeps_its_format_until_something_is_added():
    shutil.copytree(DATA / "folders/v4/runner-control", "run")
    assert qvps("cancel", "run").exit_code == 0
    assert qvps("run", "--seed", 99, "--output", "run").exit_code == 2
    assert qv.Submission("run").result().info["format_version"] == 4

    shutil.rmtree("run")
    shutil.copytree(DATA / "folders/v3/lhe", "run")
    info = json.loads(Path("run/run.json").read_text())
    info["card"]["model"]["massive"] = False
    Path("run/run.json").write_text(json.dumps(info | {"state": "unfinished"}))
    shutil.rmtree("run/events")
    before = contents()
    with pytest.raises(qv.QvpsError, match="Cannot read"):
        qv.Submission("run").result()
    assert contents() == before
