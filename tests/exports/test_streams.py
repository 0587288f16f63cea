"""Exports into pipes, devices, links and standard output."""

import gzip
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support.common import COMMAND

import qvps_qiskit as qv
from qvps_qiskit.base.atomic import write_bytes
from qvps_qiskit.exports import pieces


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A run whose exports are larger than the buffer of a pipe."""
    folder = tmp_path_factory.mktemp("streams")
    run = qv.run(events=1000, backend="classical", seed=1, output=folder / "run")
    run.export(folder / "out.hepmc")
    run.export(folder / "out.lhe")
    return folder


@pytest.mark.parametrize(
    ("name", "expected"),
    [("pipe", "out.hepmc"), ("pipe.lhe", "out.lhe"), ("pipe.hepmc.gz", "out.hepmc")],
)
def test_a_named_pipe_gets_the_events_and_stays_a_pipe(folder, name, expected, monkeypatch):
    monkeypatch.setattr(pieces, "_SYNCED_BYTES", 1000)
    os.mkfifo(name)
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(Path(name).read_bytes)
        qv.load(folder / "run").export(name)
    text = gzip.decompress(reading.result()) if name.endswith(".gz") else reading.result()
    assert text == (folder / expected).read_bytes()
    assert Path(name).is_fifo()


def test_an_open_file_is_added_to(folder):
    Path("log").write_bytes(b"before\n")
    with open("log", "ab") as log:
        qv.load(folder / "run").export(f"/dev/fd/{log.fileno()}")
    assert Path("log").read_bytes() == b"before\n" + (folder / "out.hepmc").read_bytes()


def test_a_device_is_written_into():
    terminal, device = os.openpty()
    write_bytes(Path(os.ttyname(device)), b"text", overwrite=False)
    assert os.read(terminal, 10) == b"text"
    os.close(device)
    os.close(terminal)


def test_a_link_stays_a_link(folder):
    run = qv.load(folder / "run")
    Path("link.hepmc").symlink_to("elsewhere/target")
    run.export("link.hepmc")
    with pytest.raises(qv.QvpsError, match="exists"):
        run.export("link.hepmc")
    run.export("link.hepmc", overwrite=True)
    assert Path("link.hepmc").is_symlink()
    assert Path("elsewhere/target").read_bytes() == (folder / "out.hepmc").read_bytes()
    Path("loop.hepmc").symlink_to("loop.hepmc")
    with pytest.raises(qv.QvpsError, match="leads back to itself"):
        run.export("loop.hepmc")


def test_a_file_of_a_run_folder_is_never_written_through_a_link():
    Path("original").write_bytes(b"old")
    Path("run.json").symlink_to("original")
    write_bytes(Path("run.json"), b"new")
    assert Path("original").read_bytes() == b"old"
    assert Path("run.json").read_bytes() == b"new"


@pytest.mark.slow
def test_standard_output_holds_only_the_events(folder):
    done = subprocess.run([*COMMAND, "export", folder / "run", "-"], capture_output=True)
    assert done.stdout == (folder / "out.hepmc").read_bytes()
    assert done.stderr.endswith(b"Wrote 1000 events to standard output\n")


@pytest.mark.slow
def test_a_reader_that_leaves_early_gives_one_message(folder):
    command = [*COMMAND, "export", folder / "run", "/dev/stdout"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"HepMC::Version")
        process.stdout.close()
        assert process.stderr.read() == (
            b"stopped: The program that reads standard output closed it before all was written.\n"
        )
    assert process.returncode == 1
