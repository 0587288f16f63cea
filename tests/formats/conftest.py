from functools import cache

import pytest


@pytest.fixture(scope="package", autouse=True)
def _pythia_reads_its_data_once():
    """Copy each new Pythia from an untouched one, which is much faster than reading its files."""
    try:
        import pythia8mc
    except ImportError:
        yield
        return
    pythia = pythia8mc.Pythia
    untouched = cache(pythia)

    def copy(folder, banner):
        original = untouched(folder, False)
        return pythia(original.settings, original.particleData, banner)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pythia8mc, "Pythia", copy)
        yield
