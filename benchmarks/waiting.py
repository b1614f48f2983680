"""How long a researcher waits, beside the first release, which is taken from git.

Every command runs in a new process with Numba's cache warm and, unless it says so, ours empty.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
import time
from io import BytesIO
from pathlib import Path

from timing import report

ROOT, RELEASE = Path(__file__).parents[1], "0952c3b"
TASKS = "harvey irma harvey-daily irma-daily storms fog commons region"
CONTROLLERS = (
    "open-loop constant proportional centralized nzs probing-only proportional-tuned affine-tuned "
    "nzs-trained mpc nash optimum ppo sac ippo"
)
SCORE = "import cps_bench; cps_bench.evaluate(lambda seen: dict.fromkeys(seen, 0.1), {}).score"
STEP = """
import time, numpy, cps_env
env, efforts = cps_env.batch_env({!r}, 4096, dtype={!r}), numpy.full((4096, 3), 0.1)
single, one = cps_env.parallel_env(env.task), dict.fromkeys(env.possible_agents, 0.1)
def batch(): env.step(efforts)
def alone(): single.step(one) if single.agents else single.reset()
env.reset(seed=0)
def timed():
    start = time.perf_counter()
    for _ in range(126): {}()
    return time.perf_counter() - start
print(sorted(timed() for _ in range(15))[3])
"""


def board(*words: str) -> str:
    return f"from cps_bench.cli import main; main({['leaderboard', *words]!r})"


def run(tree: Path, code: str, *, one_core: bool = False, cache: str = "") -> tuple[float, str]:
    """Give the seconds that some code takes with the packages of `tree`, and what it printed."""
    first_core = {min(os.sched_getaffinity(0))}
    with tempfile.TemporaryDirectory() as empty:
        paths = {
            "PYTHONPATH": f"{tree}{os.pathsep}{tree / 'agents'}",
            "CPS_ENV_CACHE": cache or empty,
        }
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-P", "-c", code],
            env=os.environ | paths,
            check=True,
            capture_output=True,
            text=True,
            preexec_fn=(lambda: os.sched_setaffinity(0, first_core)) if one_core else None,
        )
        return time.perf_counter() - start, done.stdout


def compare(what: str, ours: float, theirs: float, target: str = "") -> None:
    report(what, f"{theirs / ours:.2f}x", target, f"{ours:.3g} against {theirs:.3g} s")


def main() -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as tar:
            tar.extractall(folder, filter="data")
        trees = ROOT, Path(folder)
        for tree in trees:
            run(tree, SCORE.format("'harvey', gamma=4"))
        for task, dtype, how in (
            ("harvey", "float64", "alone"),
            *((t, d, "batch") for t in ("harvey", "storms") for d in ("float64", "float32")),
        ):
            code = STEP.format(task, dtype, how)
            rounds = [[float(run(tree, code)[1]) for tree in trees] for _ in range(2)]
            compare(
                f"126 steps of {task}, {how}, {dtype}", *map(min, zip(*rounds, strict=True)), ">= 1"
            )

        code = SCORE.format("'storms'")
        compare("the score on storms", *(run(tree, code)[0] for tree in trees), ">= 30")
        code = SCORE.format("'storms', noise=0.03")
        ours, theirs = (run(tree, code, one_core=True)[0] for tree in trees)
        compare("the same on a variant, on one core", ours, theirs, ">= 5")
        compare("that on all cores, against ours on one", run(ROOT, code)[0], ours)
        compare("leaderboard", *(run(tree, board())[0] for tree in trees), ">= 2")
        rows = [f"--task={t}" for t in TASKS.split()] + [
            f"--agent={c}" for c in CONTROLLERS.split()
        ]
        code = board("--only", *rows)
        compare(
            "leaderboard on the first release's rows", *(run(t, code)[0] for t in trees), ">= 4"
        )

    with tempfile.TemporaryDirectory() as cache:
        agent = f"--agent={ROOT / 'examples' / 'my_agent.py'}:MyAgent"
        run(ROOT, board(), cache=cache)
        among, alone = (run(ROOT, board(agent, *only), cache=cache)[0] for only in ((), ["--only"]))
        compare("an agent among cached references, against alone", among, alone, "~ 1")


if __name__ == "__main__":
    main()
