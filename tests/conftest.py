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
    """Give any array work to processes, however short. The list has the items that they got."""
    from qvps_qiskit.base import executors, parallel

    submit = executors.ProcessExecutor.submit
    items = []

    def recording_submit(executor, function, item):
        items.append(item)
        return submit(executor, function, item)

    monkeypatch.setattr(parallel, "CHUNKS_WORTH_PROCESSES", 0)
    monkeypatch.setattr(executors.ProcessExecutor, "submit", recording_submit)
    return items
