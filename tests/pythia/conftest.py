from contextlib import nullcontext
from functools import cache
from types import SimpleNamespace

import pytest

from qvps_qiskit.base import parallel
from qvps_qiskit.base.executors import InlineExecutor
from qvps_qiskit.pythia import instance, job_pythia


@cache
def _untouched(pythia):
    return pythia("", False)


@pytest.fixture(autouse=True)
def _pythia_reads_its_data_once(monkeypatch):
    """Copy each new Pythia from an untouched one, which is much faster than reading its files."""
    try:
        import pythia8mc
    except ImportError:
        return
    pythia = pythia8mc.Pythia

    def new_pythia(*arguments):
        if arguments != ("", False):
            return pythia(*arguments)
        original = _untouched(pythia)
        return pythia(original.settings, original.particleData, False)

    monkeypatch.setattr(pythia8mc, "Pythia", new_pythia)


@pytest.fixture
def in_this_process(monkeypatch, capfd):
    """Run Pythia here, which saves the start of a worker. Its work is still pickled.

    pytest stands in for the log, which would take over this process's standard output.
    """
    log = SimpleNamespace(take=lambda: capfd.readouterr().out)
    pool = parallel.Pool(InlineExecutor(), look_ahead=lambda: 0, pickles=True)
    monkeypatch.setattr(instance, "Log", lambda path: log)
    monkeypatch.setattr(job_pythia, "Log", lambda path: log)
    monkeypatch.setattr(parallel, "processes", lambda count, library: nullcontext(pool))
