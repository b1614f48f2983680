"""The wait before the first step, with and without Numba's cache."""

import os
import subprocess
import sys
import tempfile
import time

from timing import report, side_by_side

FIRST_STEP = (
    "import cps_env; env = cps_env.parallel_env(); env.reset();"
    "env.step(dict.fromkeys(env.agents, 0.1))"
)
PLANNING = "; env.model.gradient([[0] * 3] * 17); env.model.f([0] * 10)"


def run(code: str, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | environment)
    return time.perf_counter() - start


def main() -> None:
    ours, bare = side_by_side(
        lambda: run(FIRST_STEP), lambda: run("import numba, pettingzoo"), rounds=9
    )
    detail = f"a bare import of numba and pettingzoo takes {bare:.2f} s"
    report("import to first step", f"{ours:.2f} s", f"<= {2 * bare + 0.5:.2f}", detail)
    for what, code in (
        ("the step", FIRST_STEP),
        ("the step and the planners", FIRST_STEP + PLANNING),
    ):
        with tempfile.TemporaryDirectory() as empty:
            report(
                f"first compilation: {what}", f"{run(code, NUMBA_CACHE_DIR=empty):.1f} s", "< 20"
            )


if __name__ == "__main__":
    main()
