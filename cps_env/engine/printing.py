"""How every environment prints."""

from cps_env.tasks import Task


class PrintsItsTask:
    """Prints as, for example, `ParallelGame(storms-v0)`."""

    def __repr__(self) -> str:
        task: Task = self.task  # type: ignore[attr-defined]
        return f"{type(self).__name__}({task.id})"

    __str__ = __repr__
