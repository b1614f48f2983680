"""The memory that a leaderboard was predicted to need, beside what it took. Linux only."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from cps_bench.leaderboard.execution.memory import bytes_needed
from cps_bench.leaderboard.execution.schedule import Schedule
from cps_bench.leaderboard.execution.submissions import Submission
from cps_bench.leaderboard.results.store import Store
from cps_bench.runs.compiling import compile_model
from cps_bench.runs.evaluation_sets import choose_sets
from cps_bench.runs.local import run_in_pool

# Where nothing is random all episodes share one optimum, so a large board takes only seconds.
CASES = [  # controllers, communities, episodes
    (["constant"], 10, 2000),
    (["constant", "proportional", "open-loop"], 1, 20_000),
    (["optimum"], 2000, 1),
    (["affine-tuned"], 1000, 1),
]


def _resident(key: str) -> int:
    found = re.search(rf"{key}:\s+(\d+) kB", Path("/proc/self/status").read_text())
    assert found is not None
    return 1024 * int(found[1])


def _run(controllers: list[str], communities: int, episodes: int) -> tuple[int, int]:
    with TemporaryDirectory() as folder:
        (task := Path(folder, "large.toml")).write_text(f"communities = {communities}")
        sets = choose_sets([str(task)], [], [], episodes)
        schedule = Schedule(sets, [*map(Submission, controllers)], "never", 600)
        predicted, _ = bytes_needed(schedule.jobs, schedule.remaining, 1)
        store = Store(Path(folder), print)
        compile_model()
        before = _resident("VmRSS")
        schedule.run(partial(run_in_pool, 1), lambda _, outcome: store.keep(outcome.end))
    return predicted, _resident("VmHWM") - before


def main() -> None:
    for case in CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            predicted, taken = fresh.submit(_run, *case).result()
        print(f"{case}: {predicted / 1e6:.0f} MB predicted, {taken / 1e6:.0f} MB taken", flush=True)


if __name__ == "__main__":
    main()
