"""One writer at a time, also on a file system that refuses flock."""

import errno
import fcntl
import os
from pathlib import Path

import pytest

import qvps_qiskit as qv
from qvps_qiskit.runs.folder import locked

QUICK = {"backend": "classical", "events": 5}


def refuse_flock(monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_runs_are_made_extended_and_merged_without_flock(code, monkeypatch):
    qv.run(**QUICK, seed=1, output="begun-with-flock")
    refuse_flock(monkeypatch, code)
    qv.run(**QUICK | {"events": 10}, seed=1, output="begun-with-flock")
    qv.run(**QUICK, seed=2, output="new")
    assert len(qv.merge(["begun-with-flock", "new"], output="both")) == 15
    assert not list(Path().rglob(".soft-lock"))


def test_a_second_writer_is_refused_with_flock_or_without(monkeypatch):
    refuse_flock(monkeypatch, errno.ENOLCK)
    message = r"Another process.*delete run/\.soft-lock"
    with locked(Path("run")):
        with pytest.raises(qv.QvpsError, match=message):
            qv.run(**QUICK, output="run")
        monkeypatch.setattr(fcntl, "flock", lambda *_: None)
        with pytest.raises(qv.QvpsError, match=message):
            qv.run(**QUICK, output="run")
    assert len(qv.run(**QUICK, output="run")) == 5


def test_a_users_file_with_the_name_of_the_lock_is_kept():
    Path("run").mkdir()
    Path("run/.soft-lock").write_text("years of work")
    with pytest.raises(qv.QvpsError, match="holds other files"):
        qv.run(**QUICK, output="run")
    assert Path("run/.soft-lock").read_text() == "years of work"
