"""Calling `cps-bench leaderboard`, and making result files to order."""

import contextlib
import io
import json
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pytest

from cps_bench.cli import main
from cps_bench.leaderboard.results.format import read_run, write_run

SAMPLE = Path(__file__).parent / "samples" / "result_v1.run.json"
ODD_NAMES = ("<script>alert(1)</script>", "=1+1", "a_b&c|d", "[red]", "../x", "$x^2$ \\input{a}")
QUICK = ("--task", "harvey", "--only", "--exploitability", "never")


@dataclass
class Call:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return json.loads(self.out)

    def __getitem__(self, controller):
        (row,) = (row for row in self.rows if row["controller"] == controller)
        return row


def leaderboard(*arguments, agents=(), command="leaderboard"):
    """Run the command in this process, serially unless the arguments say otherwise."""
    words = [*map(str, arguments), *(word for agent in agents for word in ("--agent", agent))]
    if command != "report" and not {"--jobs", "--scheduler", "--help"} & {*words}:
        words += ["--jobs", "1"]
    out, err = io.StringIO(), io.StringIO()
    streams = contextlib.redirect_stdout(out), contextlib.redirect_stderr(err)
    with streams[0], streams[1], pytest.raises(SystemExit) as end:
        main([command, *words])
    return Call(end.value.code, out.getvalue(), err.getvalue())


def merged(*folders):
    return leaderboard("--json", *(word for folder in folders for word in ("--merge", folder)))


def untimed(rows):
    return [{k: v for k, v in row.items() if k != "decision_seconds"} for row in rows]


def write_result(folder, controller, scores, task=None, **changes):
    """Write a run whose episodes cost 20 with no effort and 10 at best, and have these scores."""
    count, sample = len(scores), read_run(SAMPLE)
    made = {
        "task": {"episodes": count} | (task or {}),
        "controller": controller,
        "episode_costs": 20.0 - 10.0 * np.array(scores),
        "open_loop_costs": [20.0] * count,
        "optimum_costs": [10.0] * count,
        "actions": sample.actions * count,
    }
    path = folder / f"{len(list(folder.glob('*')))}.run.json"
    write_run(path, sample.replace(**made | changes))
    return path


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def is_running(pid):
    """A process whose parent was killed may linger as a zombie, which runs nothing."""
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
