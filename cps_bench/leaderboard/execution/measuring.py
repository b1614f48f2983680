"""Playing one controller, and measuring all that needs the controller itself."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from cps_agents.cloning import clone
from cps_agents.controller import Policy, is_decentralised
from cps_bench.evaluation import Result, evaluate, problems
from cps_bench.exploiting import exploitability, why_dear
from cps_bench.leaderboard.execution.evaluation_sets import EvaluationSet
from cps_bench.leaderboard.results.format import When
from cps_env.errors import InputError
from cps_env.names import Floats
from cps_env.tasks import load_task
from cps_env.validation import whole_number


@dataclass(frozen=True)
class Measures:
    """The episodes played, and further `figures` under their keys in a result file."""

    result: Result
    figures: dict[str, Any]


def measure(policy: Policy, eval_set: EvaluationSet, when: When) -> Measures:
    """Score `policy` itself, and find the exploitability of a copy taken before it played."""
    task, set_id = eval_set.task, eval_set.set_id
    note = _why_not(policy, eval_set, when)
    try:
        spare = None if note else clone(policy)
    except InputError as error:
        spare, note = None, str(error)
    result = evaluate(policy, task, episodes=set_id.episodes, split=set_id.split)
    steps = getattr(policy, "training_steps", None)
    if isinstance(steps, float) and steps.is_integer():  # people write 3e5
        steps = int(steps)
    figures: dict[str, Any] = {
        "pools_observations": task.fog is not None and not is_decentralised(policy, task),
        "training_steps": None if steps is None else whole_number("training_steps", steps, 0),
        "exploitability": None,
        "exploitability_note": note,
        "exploitability_setting": when,
        "nash_conv": None,
    }
    if spare is not None:
        episodes = set_id.episodes if task.random else None
        found = exploitability(spare, task, episodes=episodes, split=set_id.split)
        figures |= {"exploitability": dict(found), "nash_conv": found.nash_conv}
    return Measures(result, figures)


def _why_not(policy: Policy, eval_set: EvaluationSet, when: When) -> str | None:
    if when == "never":
        return "turned off by --exploitability never"
    reason = why_dear(policy, eval_set.task) if when == "auto" else None
    return reason and f"too expensive by default ({reason}); add --exploitability always"


@cache
def compile_model() -> None:
    """Run each compiled entry point, so that processes started later find it in Numba's cache."""
    task = load_task("harvey")
    (problem,) = problems(task)
    efforts: Floats = evaluate("nzs", task).episodes.requests[0]
    problem.gradient(efforts)
