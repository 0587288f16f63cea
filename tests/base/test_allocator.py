"""A run leaves the allocator of the user's process as it was."""

import platform
import subprocess
import sys

import pytest

# The last block is kept, so the others can be returned only if each was mapped by itself.
SCRIPT = """
import numpy as np, psutil, qvps_qiskit as qv
from qvps_qiskit.base.allocator import keep_freed_memory

def returned_share():
    blocks = [np.ones(20_000_000, np.uint8) for _ in range(11)]
    before = psutil.Process().memory_info().rss
    del blocks[:10]
    return (before - psutil.Process().memory_info().rss) / 200e6

qv.run(backend="classical", events=1000, seed=1).export("events.hepmc")
print(returned_share())
keep_freed_memory()
print(returned_share())
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is tuned")
def test_memory_that_the_user_frees_after_a_run_is_returned():
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    after_run, after_tuning = map(float, output.split())
    assert after_run > 0.9
    assert after_tuning < 0.5
