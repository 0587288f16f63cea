"""What the benchmarks of speed share: clocks, and the rows of their table."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"
CLASSICAL = {"backend": "classical", "seed": 1, "workers": 1}

Row = tuple[str, str, str, str, str]


def row(what: str, figures: str, ratio: float, goal: float | None, *, most: bool = False) -> Row:
    """Return a line of the table, with whether the ratio reaches its goal."""
    met = "" if goal is None else "yes" if (ratio <= goal if most else ratio >= goal) else "NO"
    wanted = "" if goal is None else f"{'<=' if most else '>='} {goal:g}"
    return what, figures, f"{ratio:.2f}", wanted, met


def timed(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the shortest of several times."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def processor_seconds(work: Callable[[], object]) -> float:
    """Return the processor time of this process, and of the workers that end meanwhile."""
    start = sum(os.times()[:4])
    work()
    return sum(os.times()[:4]) - start


def command(name: str, *arguments: object) -> tuple[float, float]:
    """Return the seconds of a whole ``qvps`` command, and the MB of its largest process."""
    if name == "run":
        shutil.rmtree("run", ignore_errors=True)
        arguments += ("--seed=1", "--output=run")
    # A new process inherits its parent's peak memory, so a small one stands in between.
    measure = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    words = [sys.executable, "-c", measure, sys.executable, "-m", "qvps_qiskit", name]
    words += map(str, arguments)
    start = time.perf_counter()
    peak = int(subprocess.run(words, check=True, capture_output=True).stdout)
    return time.perf_counter() - start, peak / (2**20 if sys.platform == "darwin" else 2**10)
