"""Playing one controller, and measuring all that needs the controller itself."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from cps_agents.cloning import clone
from cps_agents.controller import Policy, is_decentralised
from cps_bench.evaluation import Result, evaluate, problems
from cps_bench.exploiting import exploitability, why_dear
from cps_bench.leaderboard.contests import Contest
from cps_env.errors import InputError
from cps_env.names import Floats
from cps_env.tasks import load_task
from cps_env.validation import whole_number

When = Literal["auto", "always", "never"]
TURNED_OFF = "turned off by --exploitability never"


@dataclass(frozen=True)
class Measures:
    """The episodes played, and further `figures` under their keys in a result file."""

    result: Result
    figures: dict[str, Any]


def measure(policy: Policy, contest: Contest, when: When) -> Measures:
    """Score `policy` itself, and find the exploitability of a copy taken before it played."""
    task, venue = contest.task, contest.venue
    note = _why_not(policy, contest, when)
    try:
        spare = None if note else clone(policy)
    except InputError as error:
        spare, note = None, str(error)
    result = evaluate(policy, task, episodes=venue.episodes, split=venue.split)
    steps = getattr(policy, "training_steps", None)
    if isinstance(steps, float) and steps.is_integer():  # people write 3e5
        steps = int(steps)
    figures: dict[str, Any] = {
        "pools_observations": task.fog is not None and not is_decentralised(policy, task),
        "training_steps": None if steps is None else whole_number("training_steps", steps, 0),
        "exploitability": None,
        "exploitability_note": note,
        "nash_conv": None,
    }
    if spare is not None:
        episodes = venue.episodes if task.random else None
        found = exploitability(spare, task, episodes=episodes, split=venue.split)
        figures |= {"exploitability": dict(found), "nash_conv": found.nash_conv}
    return Measures(result, figures)


def _why_not(policy: Policy, contest: Contest, when: When) -> str | None:
    if when == "never":
        return TURNED_OFF
    reason = why_dear(policy, contest.task) if when == "auto" else None
    return reason and f"too dear by default ({reason}); add --exploitability always"


@cache
def compile_model() -> None:
    """Run each compiled entry point, so that processes started later find it in Numba's cache."""
    task = load_task("harvey")
    (problem,) = problems(task)
    efforts: Floats = evaluate("nzs", task).episodes.requests[0]
    problem.gradient(efforts)
