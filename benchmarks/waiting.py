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
from statistics import median
from typing import Any

from timing import report

ROOT, RELEASE = Path(__file__).parents[1], "0952c3b"
TASKS = "harvey irma harvey-daily irma-daily storms fog commons region"
CONTROLLERS = (
    "open-loop constant proportional centralized nzs probing-only proportional-tuned affine-tuned "
    "nzs-trained mpc nash optimum ppo sac ippo"
)
SCORE = "import cps_bench; cps_bench.evaluate(lambda seen: dict.fromkeys(seen, 0.1), {}).score"
STEPPER = """
import sys, time, numpy, cps_env
single, batches = cps_env.parallel_env(), {}
one, efforts = dict.fromkeys(single.possible_agents, 0.1), numpy.full((4096, 3), 0.1)
for case in sys.stdin:
    task, dtype = case.split()
    if dtype != "alone" and case not in batches:
        batches[case] = cps_env.batch_env(task, 4096, dtype=dtype)
        batches[case].reset(seed=0)
    start = time.perf_counter()
    for _ in range(3600 if dtype == "alone" else 126):
        if dtype != "alone":
            batches[case].step(efforts)
        else:
            single.step(one) if single.agents else single.reset()
    print(time.perf_counter() - start, flush=True)
"""


def board(*words: str) -> str:
    return f"from cps_bench.cli import main; main({['leaderboard', *words]!r})"


def paths_of(tree: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": f"{tree}{os.pathsep}{tree / 'agents'}"}


def run(tree: Path, code: str, *, one_core: bool = False, cache: str = "") -> float:
    """Give the seconds that some code takes with the packages of `tree`."""
    first_core = {min(os.sched_getaffinity(0))}
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-P", "-c", code],
            env=paths_of(tree) | {"CPS_ENV_CACHE": cache or empty},
            check=True,
            capture_output=True,
            preexec_fn=(lambda: os.sched_setaffinity(0, first_core)) if one_core else None,
        )
        return time.perf_counter() - start


def compare(what: str, ours: float, theirs: float, target: str = "") -> None:
    report(what, f"{theirs / ours:.2f}x", target, f"{ours:.3g} against {theirs:.3g} s")


def compare_steps(trees: tuple[Path, Path]) -> None:
    """Let a process of each tree step in turn, since the machine's speed drifts."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-P", "-c", STEPPER]
    workers: Any = [subprocess.Popen(command, env=paths_of(tree), **pipes) for tree in trees]

    def seconds(worker: Any, case: str) -> float:
        print(case, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    batches = (
        f"{task} {dtype}" for task in ("harvey", "storms") for dtype in ("float64", "float32")
    )
    for case in ("harvey alone", *batches, "fog float64"):
        rounds = [[seconds(worker, case) for worker in workers] for _ in range(21)]
        compare(f"steps of {case}", *map(median, zip(*rounds, strict=True)), ">= 1")
    for worker in workers:
        worker.communicate()


def main() -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as tar:
            tar.extractall(folder, filter="data")
        trees = ROOT, Path(folder)
        for tree in trees:
            run(tree, SCORE.format("'harvey', gamma=4"))
        compare_steps(trees)
        code = SCORE.format("'storms'")
        compare("the score on storms", *(run(tree, code) for tree in trees), ">= 30")
        code = SCORE.format("'storms', noise=0.03")
        ours, theirs = (run(tree, code, one_core=True) for tree in trees)
        compare("the same on a variant, on one core", ours, theirs, ">= 5")
        compare("that on all cores, against ours on one", run(ROOT, code), ours)
        compare("leaderboard", *(run(tree, board()) for tree in trees), ">= 2")
        rows = [f"--task={t}" for t in TASKS.split()] + [
            f"--agent={c}" for c in CONTROLLERS.split()
        ]
        code = board("--only", *rows)
        compare("leaderboard on the first release's rows", *(run(t, code) for t in trees), ">= 4")

    with tempfile.TemporaryDirectory() as cache:
        agent = f"--agent={ROOT / 'examples' / 'my_agent.py'}:MyAgent"
        run(ROOT, board(), cache=cache)
        among, alone = (run(ROOT, board(agent, *only), cache=cache) for only in ((), ["--only"]))
        compare("an agent among cached references, against alone", among, alone, "~ 1")


if __name__ == "__main__":
    main()
