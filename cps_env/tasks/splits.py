"""The sets of episodes that a task has."""

from cps_env.errors import InputError, unknown
from cps_env.names import SPLITS
from cps_env.scenarios.storms import Storms
from cps_env.tasks.task import Task

VALIDATION = "validation"
"""A fifth set. It is a reserved range of training numbers, as a key has no bit to spare."""


def has_real_split(task: Task) -> bool:
    """Tell whether the recorded outages can take the place of the task's generated ones."""
    return isinstance(task.scenario, Storms) and task.communities == 1


def check_split(task: Task, split: object) -> None:
    """Refuse a set that does not exist, or not for this task."""
    if not (isinstance(split, str) and split in (*SPLITS, VALIDATION)):
        raise unknown("split", split, (*SPLITS, VALIDATION))
    if split == "real" and not has_real_split(task):
        generated = isinstance(task.scenario, Storms)
        cause = f"{task.communities:,} communities" if generated else "one fixed scenario"
        raise InputError(
            f"{task.name!r} has no split 'real', because it has {cause}. That split is for "
            "generated storms in one community, as in 'storms', 'fog', 'warning' and 'relay'. "
            "For a recorded outage in many places, see `cps-bench region`."
        )
