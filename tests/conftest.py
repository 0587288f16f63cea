import os
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

# Before anything else is imported: no real account, no proxy, and no way off this machine.
GUARD = str(Path(__file__).parent / "support" / "guard")
HOME = tempfile.TemporaryDirectory(prefix="qvps-tests-")
for name in list(os.environ):
    if name.startswith("QISKIT_") or name.lower().endswith("_proxy"):
        del os.environ[name]
os.environ |= {"HOME": HOME.name, "PYTHONPATH": GUARD, "MPLBACKEND": "agg", "OMP_NUM_THREADS": "1"}
sys.path.insert(0, GUARD)
__import__("loopback_only")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def handed_over(monkeypatch):
    """Have other processes share any work, however short. The list has the items that they got."""
    from qvps_qiskit.base import processes

    offer, numbers = processes._Helpers.offer, []

    def once_ready(helpers, number, *rest):
        helpers._ready.result()
        numbers.extend([number] * bool(future := offer(helpers, number, *rest)))
        return future

    monkeypatch.setattr(processes, "WORTH_STARTING", 0)
    monkeypatch.setattr(processes._Helpers, "offer", once_ready)
    return numbers
