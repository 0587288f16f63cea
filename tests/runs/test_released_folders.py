"""Runs that a released main left unfinished. ``finished.json`` is what it made of them."""

import gzip
import json
import shutil
from pathlib import Path

import pytest
from support.common import DATA, qvps
from support.released import digest
from support.stand_in import Job, StandIn

import qvps_qiskit as qv

# The runs are finished under whatever versions are installed.
pytestmark = pytest.mark.filterwarnings("ignore:.*other package versions")
VERSIONS = sorted(path.name for path in (DATA / "unfinished").iterdir())


def take_up(version, name):
    kept = DATA / "unfinished" / version / name
    shutil.copytree(kept, ".", dirs_exist_ok=True)
    return json.loads(Path("finished.json").read_text())


def finish(how, *arguments):
    if how == "command":
        assert qvps("run", "card.toml", "--output", "run", *arguments).exit_code == 0
    else:
        qv.Submission("run").result()
    return digest(qv.load("run"))


@pytest.mark.slow
@pytest.mark.parametrize("how", ["command", "handle"])
@pytest.mark.parametrize("version", VERSIONS)
def test_a_simulator_run_is_finished_and_its_parts_are_left_as_they_are(version, how):
    expected = take_up(version, "simulator")
    (part,) = Path("run/events").iterdir()
    before = part.stat().st_ino, part.read_bytes()
    assert finish(how, "--steps", 110) == expected
    assert (part.stat().st_ino, part.read_bytes()) == before


@pytest.mark.parametrize("how", ["command", "handle"])
def test_a_run_from_a_file_that_version_1_began_is_finished(how):
    shutil.copytree(DATA / "folders" / "v1" / "lhe", "run")
    shutil.copy(DATA / "lhe" / "dark-clean.lhe", "in.lhe")
    info = json.loads(Path("run/run.json").read_text())
    expected = json.loads((DATA / "released" / "events.json").read_text())["classical, file"]
    info["card"]["initial"]["lhe"] = "../in.lhe"
    Path("run/run.json").write_text(json.dumps(info | {"state": "unfinished"}))
    shutil.rmtree("run/events")
    Path("card.toml").write_text('[initial]\nlhe = "in.lhe"\n')
    assert finish(how, "--backend", info["backend"]) == expected
    assert "lacks the input's header" in qvps("export", "run", "out.lhe").output


@pytest.mark.slow
@pytest.mark.parametrize("how", ["command", "handle"])
@pytest.mark.parametrize("version", VERSIONS)
def test_a_device_run_is_finished_and_nothing_is_bought_again(version, how, monkeypatch):
    expected = take_up(version, "device")
    states = [job["state"] for job in json.loads(Path("run/run.json").read_text())["jobs"]]
    server = StandIn()
    for name, value in server.environment.items():
        monkeypatch.setenv(name, value)
    # The server knows the jobs that are out. Those that were paid for exist in the folder alone.
    for name, request in json.loads(gzip.decompress(Path("out.json.gz").read_bytes())).items():
        server.jobs[name] = Job(name, request)
    out = list(server.jobs)
    assert states.count("done") == 2
    assert states.count("queued") == 2
    assert len(out) == 2
    server.before_submission = lambda: 400
    try:
        assert finish(how, "--backend", "ibm.toml", "--yes") == expected
    finally:
        server.close()
    assert server.finished == list(server.jobs) == out
    assert qv.load("run").event(0).plans()


def test_a_run_of_unequal_quarks_goes_on_by_its_own_rules_and_merges_with_no_new_one():
    expected = take_up("v3", "quarks")
    with pytest.warns(qv.QvpsWarning, match="take the heaviest for all flavours, and goes on so"):
        run = qv.run("card.toml", backend="classical", events=30, seed=1, output="run")
    assert digest(run) == expected
    qv.run("card.toml", backend="classical", events=30, seed=2, output="new")
    with pytest.raises(qv.QvpsError, match="whether the heaviest mass sets all rates"):
        qv.merge("run", "new", output="both")
