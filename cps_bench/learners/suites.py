"""The named sets of tasks, budgets and seeds."""

from collections.abc import Sequence
from dataclasses import dataclass

from cps_bench.learners.format import LARGEST_BUDGET
from cps_env.errors import InputError, unknown
from cps_env.tasks import TaskLike
from cps_env.tasks.registry import RUNGS
from cps_env.validation import whole_number

DEFAULT_SUITE = "paper"
_MOST_SEEDS = 1000


@dataclass(frozen=True)
class Suite:
    """Each learner is trained once for every task, budget and seed. The seeds count from 0."""

    tasks: tuple[TaskLike, ...]
    budgets: tuple[int, ...] = (1_000, 10_000, 100_000, 1_000_000)
    seeds: int = 5


SUITES = {
    "quick": Suite(("harvey", "warning"), (1_000, 10_000, 100_000), seeds=3),
    "paper": Suite(("harvey", "irma")),
    "skills": Suite(("warning", "relay", "crews")),
    "ladders": Suite(RUNGS, (1_000_000,), seeds=3),
}


def choose_suite(
    name: str | None, tasks: Sequence[TaskLike], budgets: Sequence[object], seeds: object
) -> Suite | None:
    """Add tasks to a suite, and replace its budgets and seeds. Give None if nothing is chosen."""
    if name is not None and name not in tuple(SUITES):
        raise unknown("suite", name, SUITES)
    if name is None and not tasks and not budgets and seeds is None:
        return None
    suite = Suite(()) if name is None and tasks else SUITES[name or DEFAULT_SUITE]
    return Suite(
        (*suite.tasks, *tasks),
        tuple(sorted(set(map(_read_budget, budgets)))) or suite.budgets,
        suite.seeds if seeds is None else whole_number("seeds", seeds, 1, _MOST_SEEDS),
    )


def _read_budget(budget: object) -> int:
    """People write 1e5 and 100_000."""
    if isinstance(budget, str):
        try:
            budget = float(budget)
        except ValueError:
            raise InputError(f"A budget is a number of steps, not {budget!r}.") from None
    if isinstance(budget, float) and budget.is_integer():
        budget = int(budget)
    return whole_number("A budget", budget, 1, LARGEST_BUDGET)
