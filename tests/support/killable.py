"""Commands in processes that a test can kill, without importing Qiskit anew for each."""

import multiprocessing
import os
import sys

_IMPORTED_ONCE = ["qvps_qiskit.cli", "qvps_qiskit.api.functions", "qvps_qiskit.devices.ibm.client"]


def _run(arguments, environment):
    from qvps_qiskit.cli import main

    assert "loopback_only" in sys.modules, "the guard against other connections is missing"
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["qvps", *map(str, arguments)]
    main()


def killable(*arguments):
    """Return a process, not yet started, that runs the command line in this folder."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_IMPORTED_ONCE)
    return context.Process(target=_run, args=(arguments, dict(os.environ)))
