"""What gradients and known answers cost, on `harvey`."""

from itertools import count
from random import random

import numpy as np
from stepping import repeat
from timing import report, side_by_side

import cps_agents
import cps_bench
import cps_env


def main() -> None:
    episode, plan = cps_env.parallel_env().model.episode, np.full((17, 3), 0.1)
    both, alone = side_by_side(
        repeat(lambda: episode.gradient(plan), 100), repeat(lambda: episode.costs(plan), 100)
    )
    detail = f"{both * 1e4:.0f} against {alone * 1e4:.0f} microseconds"
    report(
        "episode cost with its gradient against the cost", f"{both / alone:.1f}x", "<= 5", detail
    )

    # Answers are cached by task, so each round asks about a task that is a hair different.
    tasks = (cps_env.load_task("harvey", gamma=5 + 1e-6 * random()) for _ in count())
    rule = cps_agents.Proportional()
    jobs = {
        ("optimum", "0.2"): lambda: cps_bench.optimum(next(tasks)),
        ("nash, with its optimum", "1"): lambda: cps_bench.nash(next(tasks)),
        ("black-box exploitability", "5"): lambda: cps_bench.exploitability(lambda o: rule.act(o)),
        ("training nzs-trained", "10"): lambda: cps_agents.make("nzs-trained", next(tasks)),
    }
    for (what, limit), seconds in zip(jobs, side_by_side(*jobs.values(), rounds=3), strict=True):
        report(
            what, f"{seconds:.2f} s", f"<= {limit}", f"{seconds / alone * 100:,.0f} episode costs"
        )


if __name__ == "__main__":
    main()
