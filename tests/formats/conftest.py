from functools import cache

import pytest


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
