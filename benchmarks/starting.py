"""The wait before the first step and the first score, with and without Numba's cache."""

import os
import subprocess
import sys
import tempfile
import time

from timing import report, side_by_side
from waiting import SCORE

FIRST_STEP = (
    "import cps_env; env = cps_env.parallel_env(); env.reset();"
    "env.step(dict.fromkeys(env.agents, 0.1))"
)
FIRST_SCORE = SCORE.format("'harvey'")


def run(code: str, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-P", "-c", code], check=True, env=os.environ | environment)
    return time.perf_counter() - start


def main() -> None:
    ours, bare = side_by_side(
        lambda: run(FIRST_STEP), lambda: run("import numba, pettingzoo"), rounds=9
    )
    detail = f"a bare import of numba and pettingzoo takes {bare:.2f} s"
    report("import to first step", f"{ours:.2f} s", f"<= {2 * bare + 0.5:.2f}", detail)
    for what, code in (("step", FIRST_STEP), ("score", FIRST_SCORE)):
        with tempfile.TemporaryDirectory() as folder:
            cold, warm = (run(code, NUMBA_CACHE_DIR=folder) for _ in range(2))
        detail = f"{cold:.1f} against {warm:.1f} s"
        report(f"first {what} with no cache, against with one", f"{cold / warm:.1f}x", "", detail)


if __name__ == "__main__":
    main()
