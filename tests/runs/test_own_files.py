"""A run or a merge replaces, deletes and copies only the files that it wrote."""

import shutil
from pathlib import Path

import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from support.common import DATA, same_events, shipped_input

import qvps_qiskit as qv
from qvps_qiskit.runs import own_files

QUICK = {"backend": "classical", "events": 4, "seed": 1, "output": "run"}
QASM = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n// Mine.\nqubit[1] q;\n%s q[0];\n'


def put(*names, text="years of work"):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def intact(*names):
    return all(Path(name).read_text() == "years of work" for name in names)


def with_circuit(gate="h", name="state.qasm"):
    put(name, text=QASM % gate)
    return {"initial": {"partons": ["chi"], "circuit": name}}


def dry_run(source=None):
    device = GenericBackendV2(4, seed=1)
    return qv.estimate(source, backend=device, fold=True, events=2, seed=1, output="run")


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("initial.qasm", with_circuit),
        ("coupling.npz", lambda: {"model": {"g": lambda mu2: [[1]]}}),
        ("lhe-frame.txt", lambda: shipped_input("displaced")),
        ("lhe-events.npz", lambda: shipped_input("displaced")),
        (".lock", dict),
        (".thesis.draft", dict),
    ],
)
def test_a_file_of_the_users_that_is_in_the_way_stops_the_run(name, source):
    put(f"run/{name}")
    with pytest.raises(qv.QvpsError, match=f"{name}.*not written by|holds other files"):
        qv.run(source(), **QUICK)
    assert intact(f"run/{name}")
    assert not Path("run/run.json").exists()


def test_a_cards_own_circuit_in_the_output_folder_is_kept():
    with pytest.raises(qv.QvpsError, match=r"initial\.qasm"):
        qv.run(with_circuit(name="run/initial.qasm"), **QUICK)
    assert Path("run/initial.qasm").read_text() == QASM % "h"


def test_an_edit_to_the_folders_copy_of_the_circuit_is_another_run():
    qv.run(with_circuit("h"), **QUICK)
    qv.run(with_circuit("x"), **QUICK | {"output": "other"})
    shutil.copy("other/initial.qasm", "run/initial.qasm")
    with pytest.raises(qv.QvpsError, match="content of its LHE file, circuit"):
        qv.run({"initial": {"partons": ["chi"], "circuit": "run/initial.qasm"}}, **QUICK)


def test_dry_runs_and_a_refused_run_leave_the_users_files():
    mine = ["run/jobs/job-1.sbatch", "run/jobs/job-0007.qpy", "run/coupling.npz"]
    put(*mine)
    dry_run(with_circuit("h"))
    first = Path("run/jobs/job-0000.qpy").read_bytes()
    later = ["run/rounds/notes.txt", "run/.thesis.draft", "run/plots/.0123456789ab.draft"]
    put(*later, "run/.0123456789ab.draft")
    dry_run(with_circuit("x"))
    assert Path("run/jobs/job-0000.qpy").read_bytes() != first
    assert not Path("run/.0123456789ab.draft").exists()
    with pytest.raises(qv.QvpsError, match="above 1"):
        qv.run(**QUICK, schedule="stepwise", steps=5)
    assert intact(*mine, *later)


def test_a_sample_job_that_the_user_changed_is_not_replaced():
    dry_run()
    put("run/jobs/job-0000.qpy")
    with pytest.raises(qv.QvpsError, match=r"job-0000\.qpy.*edited since"):
        dry_run()
    assert intact("run/jobs/job-0000.qpy")


def test_a_run_that_died_before_its_run_json_starts_again_with_any_card(monkeypatch):
    def die(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("qvps_qiskit.runs.folder.write_info", die)
        with pytest.raises(KeyboardInterrupt):
            qv.run(with_circuit("h"), **QUICK)
    assert Path("run/initial.qasm").exists()
    qv.run(with_circuit("x"), **QUICK)
    assert same_events(qv.load("run"), qv.run(with_circuit("x"), **QUICK | {"output": None}))


def test_a_merge_copies_none_of_the_users_files():
    for seed, name in enumerate("ab"):
        qv.run(**QUICK | {"seed": seed, "output": name}).export(f"{name}/out.hepmc")
        put(f"{name}/initial.qasm", f"{name}/rounds/notes.txt", f"{name}/plots/flavor.png")
    qv.merge("a", "b", output="both")
    names = {file.name for file in Path("both").rglob("*") if file.is_file()}
    assert names == {"run.json", "part-000000000.parquet", "part-000000001.parquet"}


def test_a_merge_keeps_the_rounds_of_a_device():
    source = DATA / "folders" / "v2" / "stand-in-server-folded"
    qv.merge(source, output="merged")
    kept, given = (
        {file.relative_to(folder) for file in folder.glob("rounds/*/*")}
        for folder in (Path("merged/sources/0"), source)
    )
    assert kept == given != set()


@pytest.mark.parametrize("name", [".both.merging/notes.txt", ".both.merging/draft/notes.txt"])
def test_a_merge_does_not_clear_a_folder_of_the_users(name):
    qv.run(**QUICK)
    put(name)
    with pytest.raises(qv.QvpsError, match="holds other files"):
        qv.merge("run", output="both")
    assert intact(name)


@pytest.mark.parametrize("other", [{"model": {"scale": 2}}, {"particles": {"boson_id": 4900023}}])
def test_an_earlier_merge_of_another_card_is_not_taken_for_this_one(other):
    for name, seed, source in (("a", 1, {}), ("b", 2, {}), ("c", 1, other), ("d", 2, other)):
        qv.run(source, **QUICK | {"seed": seed, "output": name})
    first = qv.merge("a", "b", output="all")
    assert same_events(qv.merge("a", "b", output="all"), first)
    with pytest.raises(qv.QvpsError, match="all exists"):
        qv.merge("c", "d", output="all")
    assert qv.load("all").info == first.info
    assert not list(Path().glob(".*"))


def test_a_file_is_still_ours_after_a_stop_just_before_it_was_replaced(monkeypatch):
    write_bytes = own_files.write_bytes

    def write_only_the_record(path, content):
        if path.name != own_files.RECORD_FILE:
            raise KeyboardInterrupt
        write_bytes(path, content)

    own_files.OwnFiles(Path()).write({"initial.qasm": b"old"})
    with monkeypatch.context() as patch:
        patch.setattr(own_files, "write_bytes", write_only_the_record)
        with pytest.raises(KeyboardInterrupt):
            own_files.OwnFiles(Path()).write({"initial.qasm": b"new"})
    assert Path("initial.qasm").read_bytes() == b"old"
    own_files.OwnFiles(Path()).write({"initial.qasm": b"new"})
    assert Path("initial.qasm").read_bytes() == b"new"
