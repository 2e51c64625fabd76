"""Timing on one thread. Import this before numpy."""

import os
import time
from collections.abc import Callable
from typing import Any

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

BUDGET = 1.0


def best(work: Callable[[], Any]) -> tuple[float, Any]:
    """The least CPU time of the runs that fit in `BUDGET` seconds, at least two, and the result."""
    times: list[float] = []
    while len(times) < 2 or sum(times) < BUDGET:
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"


def row(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    print("|" + "---|" * len(names))
