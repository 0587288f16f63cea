import gc
import os
import pickle
import sys
import tempfile
from functools import lru_cache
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
# The suite itself fills the cores, so a run starts workers only if its test asks for them.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
sys.path.insert(0, GUARD)
__import__("loopback_only")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Tune this process as the command line's is, and spare the collector all that is imported."""
    from qvps_qiskit.base.allocator import keep_freed_memory

    keep_freed_memory()
    gc.freeze()
    # Circuits are made of very many small objects, which need not be scanned so often.
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True, scope="session")
def _equal_models_share_their_tables():
    """Most tests use the same few models, whose tables and predictions take long to build."""
    from qvps_qiskit.cards import physics

    build = physics.Physics
    # A model is pickled without its tables, so equal models give equal bytes.
    shared = lru_cache(maxsize=32)(pickle.loads)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(physics, "Physics", lambda *fields: shared(pickle.dumps(build(*fields))))
        yield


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
