"""How long a researcher waits, beside the time that it takes to import our dependencies.

Every command runs in a new process with Numba's cache warm and, unless it says so, ours empty.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from timing import report

AGENT = f"--agent={Path(__file__).parents[1] / 'examples' / 'my_agent.py'}:MyAgent"
IMPORTS = "import gymnasium, numba, pettingzoo, pydantic, scipy.optimize"
SCORE = "import cps_bench; cps_bench.evaluate(lambda seen: dict.fromkeys(seen, 0.1), {}).score"


def command(*words: str) -> str:
    return f"from cps_bench.cli import main; main({list(words)!r})"


board = partial(command, "leaderboard")
quick = partial(command, "benchmark", "--suite=quick", "--only")


def run(code: str, *, one_core: bool = False, cache: str = "") -> float:
    """Give the seconds that some code takes."""
    first_core = {min(os.sched_getaffinity(0))}
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-P", "-c", code],
            env=os.environ | {"CPS_ENV_CACHE": cache or empty},
            check=True,
            capture_output=True,
            preexec_fn=(lambda: os.sched_setaffinity(0, first_core)) if one_core else None,
        )
        return time.perf_counter() - start


def compare(what: str, ours: float, theirs: float, target: str = "") -> None:
    report(what, f"{ours / theirs:.2f}x", target, f"{ours:.3g} against {theirs:.3g} s")


def main() -> None:
    run(SCORE.format("'harvey', gamma=4"))
    compare("the score on storms, against the imports", run(SCORE.format("'storms'")), run(IMPORTS))
    variant = SCORE.format("'storms', noise=0.03")
    compare("a variant on all cores, against on one", run(variant), run(variant, one_core=True))
    with tempfile.TemporaryDirectory() as cache:
        first, again = (run(board(), cache=cache) for _ in range(2))
        compare("leaderboard when cached, against the first time", again, first)
        among, alone = (run(board(AGENT, *only), cache=cache) for only in ((), ["--only"]))
        compare("an agent among cached references, against alone", among, alone, "~ 1")
    if find_spec("optax"):
        searched, scored = (
            run(quick("--learner=mappo", "--redo", f"--exploitability={when}"))
            for when in ("auto", "never")
        )
        compare("mappo's quick suite, against with no exploitability", searched, scored)


if __name__ == "__main__":
    main()
