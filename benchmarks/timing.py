"""Side-by-side timing that holds up on a shared machine."""

import os
import platform
import statistics
import time
from collections.abc import Callable
from pathlib import Path


def side_by_side(
    *jobs: Callable[[], object], rounds: int = 41, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Run the jobs in turn, round after round, and give the median seconds of each."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds + 1):
        for job, seconds in zip(jobs, times, strict=True):
            start = clock()
            job()
            seconds.append(clock() - start)
    return [statistics.median(seconds[1:]) for seconds in times]  # the first round warms up


def report(what: str, value: str, target: str = "", detail: str = "") -> None:
    """Print one row."""
    print(f"{what:<58}{value:>9}  {target:<9}{detail}", flush=True)


def hardware() -> str:
    """Describe the machine."""
    from llvmlite import binding

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.processor()} ({binding.get_host_cpu_name()}), "
        f"{os.cpu_count()} logical cores, {platform.system()}, Python {platform.python_version()}"
    )
