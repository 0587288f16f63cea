import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pyarrow.parquet as pq
import pytest
from support.common import DATA, card, qvps, same_events, start, wait_until

import qvps_qiskit as qv
from qvps_qiskit.base import parallel
from qvps_qiskit.runs.chunks import _local_pool
from qvps_qiskit.runs.folder import locked
from qvps_qiskit.runs.info import FORMAT_VERSION

# Slow enough to be interrupted, in 8 chunks, and without Qiskit, which is slow to import.
OPTIONS = {"backend": "classical", "steps": 300, "events": 40_000, "seed": 5}
COMMAND = ["run", *(f"--{key}={value}" for key, value in OPTIONS.items()), "--output", "run"]
QUICK = {"backend": "classical", "events": 120_000, "seed": 5, "output": "run"}


def parts(folder="run"):
    return {path.name: path.read_bytes() for path in Path(folder, "events").glob("*.parquet")}


def everything():
    return {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    qv.run(**OPTIONS, workers=1, output=folder)
    assert len(parts(folder)) >= 8
    return parts(folder)


def test_the_files_have_the_documented_columns_and_chunks_differ():
    qv.run(**QUICK)
    table = pq.read_table("run/events")
    assert table.column_names == [
        "event",
        "plan",
        "weight",
        "n_splittings",
        "final_flavors",
        "particles",
    ]
    assert table["event"].to_pylist() == table["plan"].to_pylist() == list(range(120_000))
    assert list(table["particles"][0][0]) == [
        "pdg_id",
        "status",
        "parent",
        "px",
        "py",
        "pz",
        "energy",
        "q2",
        "z",
    ]
    n = table["n_splittings"].to_numpy()
    assert abs(np.corrcoef(n[:50_000], n[50_000:100_000])[0, 1]) < 4 / np.sqrt(50_000)
    info = json.loads(Path("run/run.json").read_text())
    assert info["format_version"] == FORMAT_VERSION
    assert info["seed"] == 5
    assert info["state"] == "finished"
    assert same_events(qv.load("run"), qv.run(**QUICK | {"output": None}))
    assert [events.event[0] for events in qv.load("run").iterate()] == [0, 50_000, 100_000]


def heed_ctrl_c():
    """A suite that runs in the background would pass on that Ctrl-C is ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.long
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT], ids=["kill", "ctrl-c"])
def test_an_interrupted_run_is_finished_by_the_same_command(uninterrupted, how):
    process = start(*COMMAND, "--workers", 2, start_new_session=True, preexec_fn=heed_ctrl_c)
    wait_until(parts)
    # Hold the run still, so that it cannot finish while we look.
    os.killpg(process.pid, signal.SIGSTOP)
    workers = psutil.Process(process.pid).children(recursive=True)
    assert "Another process is writing" in qvps(*COMMAND).output
    # A terminal sends Ctrl-C to the whole group, and a kill hits the parent alone.
    (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
    os.killpg(process.pid, signal.SIGCONT)
    output = process.communicate()[0]
    assert process.returncode == (130 if how == signal.SIGINT else -how)
    assert "Traceback" not in output
    wait_until(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))
    assert 0 < len(parts()) < len(uninterrupted)
    assert "unfinished" in qvps("status", "run").output
    assert "warning: run holds only" in qvps("summary", "run").output
    assert qvps(*COMMAND, "--workers", 1).exit_code == 0
    assert parts() == uninterrupted


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, None])
def test_a_full_disk_loses_nothing(monkeypatch, workers):
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT")

    def fsync(_):
        if parts():
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(qv.RunStoppedError, match="No space left"):
            qv.run(**QUICK | {"workers": workers})
    assert len(list(Path("run/events").iterdir())) == 1
    assert same_events(qv.run(**QUICK | {"seed": None}), qv.run(**QUICK | {"output": None}))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_write_that_fails_halfway_is_one_message_and_leaves_no_piece(workers):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))

    options = [f"--{key}={value}" for key, value in QUICK.items()]
    process = start("run", *options, "--workers", workers, preexec_fn=small_files)
    output = process.communicate()[0]
    assert process.returncode == 1
    assert "Traceback" not in output
    assert "stopped: Cannot write" in output
    assert not parts()
    assert len(qv.run(**QUICK)) == 120_000
    assert len(list(Path("run/events").iterdir())) == 3


@pytest.mark.long
def test_classical_events_are_the_same_from_threads_and_from_other_processes(request):
    options = QUICK | {"events": 250_000, "workers": 2}
    qv.run(**options | {"workers": 1, "output": "alone"})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qvps_qiskit.base.parallel.CHUNKS_WORTH_PROCESSES", 3600)
        qv.run(**options | {"output": "threads"})
    handed_over = request.getfixturevalue("handed_over")
    qv.run(**options | {"output": "processes"})
    assert handed_over
    assert parts("alone") == parts("threads") == parts("processes")


@pytest.mark.parametrize(
    ("backend", "chunks", "workers", "expected"),
    [
        ("aer", 2, None, "serial"),
        ("aer", 3, None, "3 processes"),
        ("aer", 2, 4, "2 processes"),
        ("aer", 9, 1, "serial"),
        ("classical", 1, None, "serial"),
        ("classical", 31, None, "4 threads"),
        ("classical", 32, None, "4 processes"),
    ],
)
def test_the_size_of_a_run_chooses_its_workers(backend, chunks, workers, expected, monkeypatch):
    generator = qv.run(backend=backend, events=1, seed=1)._generator
    monkeypatch.setattr(parallel, "available_cores", lambda: 4)
    monkeypatch.setattr(parallel, "serial", lambda: "serial")
    monkeypatch.setattr(parallel, "threads", "{} threads".format)
    monkeypatch.setattr(parallel, "processes", "{} processes".format)
    assert _local_pool(generator, workers, chunks) == expected


@pytest.mark.long
def test_aer_gives_the_same_events_for_any_number_of_workers():
    source = {"model": {"g": lambda mu2: [[1, 2], [2, 0]]}, "initial": {"q2": 0.3}}
    runs = [qv.run(source, events=200, steps=110, seed=1, workers=count) for count in (1, 2)]
    assert runs[0].info["chunk"] < 200
    assert same_events(*runs)


@pytest.mark.long
def test_dask_gives_the_same_events_though_a_worker_is_killed(uninterrupted):
    def dask(*words):
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *words, *options, "--scheduler-file", "dask.json"]
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    import distributed

    cluster = [dask("scheduler", "--port", "0")]
    cluster += [dask("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
    try:
        with distributed.Client(scheduler_file="dask.json", timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            process = start(*COMMAND, "--scheduler", client.scheduler.address)
            wait_until(lambda: parts() and all(client.processing().values()))
            cluster[1].kill()
            assert len(parts()) < len(uninterrupted)
            assert process.wait(120) == 0, process.stdout.read()
            assert len(client.nthreads()) == 1
    finally:
        for member in cluster:
            member.kill()
            member.wait()
    assert parts() == uninterrupted


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 6}, r"different seed \(5 there, 6 here\)"),
        ({"card": card("strong")}, "different card: model.alpha0"),
        ({"events": 10}, "different number of events"),
        ({"backend": "aer"}, "different backend"),
    ],
)
def test_another_run_is_not_mixed_in(change, message):
    qv.run(**QUICK | {"events": 20})
    before = everything()
    with pytest.raises(qv.QvpsError, match=message):
        qv.run(**QUICK | {"events": 20} | change)
    assert everything() == before
    assert len(qv.run(card("paper"), **QUICK | {"events": 20})) == 20


@pytest.mark.parametrize("damage", ["cut", "flipped", "swapped"])
@pytest.mark.slow
def test_a_damaged_part_is_named_and_can_be_made_again(damage):
    qv.run(**QUICK)
    good = parts()
    path = sorted(Path("run/events").iterdir())[1]
    content = bytearray(good[path.name])
    content[len(content) // 2] ^= 1
    path.write_bytes({"cut": content[:999], "flipped": content, "swapped": good[min(good)]}[damage])
    for action in (lambda: qv.run(**QUICK), lambda: qv.load("run").events):
        with pytest.raises(qv.QvpsError, match=f"{path.name} is damaged"):
            action()
    path.unlink()
    qv.run(**QUICK)
    assert parts() == good


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format_version": 99}', "newer"), ('{"format_version": 1}', "damaged"), ("[", "damaged")],
)
def test_a_newer_or_damaged_folder_is_left_alone(text, message):
    qv.run(**QUICK | {"events": 20})
    Path("run/run.json").write_text(text)
    before = everything()
    for command in (["summary", "run"], ["status", "run"], COMMAND):
        result = qvps(*command)
        assert result.exit_code == 2
        assert message in result.output
    assert everything() == before


@pytest.mark.parametrize("change", [{"chunk": 0}, {"events": 20.0}, {"profile": {"backend": 3}}])
def test_values_that_make_no_sense_are_damage_too(change):
    info = qv.run(**QUICK | {"events": 20}).info
    Path("run/run.json").write_text(json.dumps(info | change))
    with pytest.raises(qv.QvpsError, match=r"run\.json is damaged"):
        qv.load("run")


def test_a_run_that_is_refused_on_the_way_does_not_block_its_folder():
    options = QUICK | {"events": 20, "schedule": "stepwise"}
    with pytest.raises(qv.QvpsError, match="above 1"):
        qv.run(**options, steps=5)
    assert len(qv.run(**options, steps=60)) == 20


def test_a_second_writer_and_a_strangers_folder_are_refused():
    with locked(Path("run")), pytest.raises(qv.QvpsError, match="Another process"):
        qv.run(**QUICK)
    Path("run/thesis.tex").write_text("years of work")
    with pytest.raises(qv.QvpsError, match="holds other files"):
        qv.run(**QUICK)


def test_a_devices_bits_without_their_run_json_are_not_taken_for_an_empty_folder():
    shutil.copytree(DATA / "folders" / "v1" / "stand-in-server" / "rounds", "run/rounds")
    before = everything()
    with pytest.raises(qv.QvpsError, match=r"no run\.json"):
        qv.run(**QUICK)
    assert everything() == before
