"""Where `mappo` departs from its usual settings on the rungs of a ladder."""

from typing import Any

from cps_env.tasks import Task


def ladder_changes(algorithm: str, task: Task, steps: int) -> dict[str, Any]:
    """Give the fields of `mappo.Settings` to change on this task at this budget."""
    return {}
