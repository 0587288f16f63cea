"""A file appears whole, replaces no other unasked, and leaves no draft behind."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support.common import long_case, wait_until

import qvps_qiskit as qv
from qvps_qiskit.base.atomic import atomic_file

# An export that stalls, with a worker at work, on a file system that has no nameless files.
STALLED_EXPORT = """
import os, time
from qvps_qiskit.api.run import Run
from qvps_qiskit.base import parallel
from qvps_qiskit.base.atomic import atomic_file
from qvps_qiskit.cli import main

def export(self, path, **options):
    with atomic_file(path, overwrite=False):
        for _ in parallel.parallel_map(time.sleep, [0, 600], parallel.processes(1)):
            print("writing", flush=True)

Run.export = export
"""


def names(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.fixture(params=["usual", "without nameless files", "without hard links"])
def _each_file_system(request, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    if request.param == "without nameless files":
        monkeypatch.delattr(os, "O_TMPFILE")
    if request.param == "without hard links":
        monkeypatch.setattr(os, "link", refuse)


@pytest.mark.usefixtures("_each_file_system")
def test_a_new_file_has_the_usual_permissions_and_no_draft_remains():
    Path("usual").touch()
    with atomic_file(Path("new"), overwrite=False) as stream:
        stream.write(b"ours")
    assert names() == ["new", "usual"]
    assert Path("new").read_bytes() == b"ours"
    assert Path("new").stat().st_mode == Path("usual").stat().st_mode


@pytest.mark.usefixtures("_each_file_system")
def test_a_file_that_appears_meanwhile_survives_and_so_does_ours():
    def write():
        with atomic_file(Path("m0.5.lhe.gz"), overwrite=False) as stream:
            stream.write(b"ours")
            Path("m0.5.lhe.gz").write_bytes(b"theirs")

    Path("m0.5-2.lhe.gz").write_bytes(b"older")
    with pytest.raises(qv.QvpsError, match=r"appeared.*m0\.5-3\.lhe\.gz"):
        write()
    assert {name: Path(name).read_bytes() for name in names()} == {
        "m0.5.lhe.gz": b"theirs",
        "m0.5-2.lhe.gz": b"older",
        "m0.5-3.lhe.gz": b"ours",
    }


def stalled_export(ending, *launcher):
    qv.run(backend="classical", events=1, output="run")
    Path("scratch").mkdir()
    process = subprocess.Popen(
        [*launcher, sys.executable, "-c", STALLED_EXPORT + ending, "export", "run", "out.lhe"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env=os.environ | {"TMPDIR": str(Path("scratch").resolve())},
    )
    assert process.stdout.readline() == "writing\n"
    assert names("scratch")
    return process


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize("send", [os.killpg, long_case(os.kill)])
def test_a_signal_to_the_command_line_leaves_nothing_behind(send, number):
    # If the suite runs under nohup, its children inherit an ignored SIGHUP.
    heed_hangups = "import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL)"
    process = stalled_export(f"{heed_hangups}; del os.O_TMPFILE; main()")
    send(process.pid, number)
    _, errors = process.communicate()
    assert names() == ["run", "scratch"]
    assert not names("scratch")
    assert process.returncode == 128 + number
    assert "Traceback" not in errors


@pytest.mark.long
def test_nohup_still_protects_a_command():
    process = stalled_export("main()", "nohup")
    process.send_signal(signal.SIGHUP)
    process.terminate()
    process.communicate()
    assert process.returncode == 128 + signal.SIGTERM


@pytest.mark.long
def test_a_kill_leaves_nothing_behind():
    try:
        os.close(os.open(".", os.O_TMPFILE | os.O_RDWR))
    except OSError:
        pytest.skip("this file system has no nameless files")
    process = stalled_export("main()")
    process.kill()
    process.communicate()
    assert names() == ["run", "scratch"]
    wait_until(lambda: not names("scratch"))
