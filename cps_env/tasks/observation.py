"""The layout of an agent's observation, which every packer, adapter and controller reads."""

from cps_env.names import DRIVERS, N_INDICATORS, N_STATES, STATES
from cps_env.tasks.task import Task

STATE_COLUMNS = slice(0, N_STATES)
DRIVER_COLUMNS = slice(N_STATES, N_INDICATORS)
INDICATOR_COLUMNS = slice(0, N_INDICATORS)
"""Every task's observations start with these."""
SUMMARIES = ("lowest", "mean", "highest")
"""How an indicator of any number of neighbours is shown."""


def message_names(task: Task) -> tuple[str, ...]:
    """Name the numbers that an agent hears."""
    senders = task.messages.senders if task.messages else ()
    return tuple(f"message_{sender}_{k}" for sender in senders for k in range(task.message_width))


def pending_names(delay: int) -> tuple[str, ...]:
    """Name an agent's own efforts on their way, oldest first."""
    return tuple(f"pending_effort_{age}" for age in range(delay))


def feature_blocks(task: Task) -> dict[str, tuple[str, ...]]:
    """Give the parts of an observation in order, each with the names of its entries."""
    return {
        "states": STATES,
        "drivers": DRIVERS,
        "pending": pending_names(task.delay) if task.fog is None or task.fog.pending else (),
        "forecasts": tuple(forecast.feature for forecast in task.forecasts),
        "neighbours": tuple(f"{s}_{name}_nearby" for name in task.neighbours for s in SUMMARIES),
        "messages": message_names(task),
        "budget": ("budget",) if task.budget else (),
        "clock": ("clock",) if task.clock else (),
    }


def feature_columns(task: Task) -> dict[str, slice]:
    """Say where each part lies; one that the task lacks is empty."""
    columns, start = {}, 0
    for block, names in feature_blocks(task).items():
        columns[block] = slice(start, start := start + len(names))
    return columns


def feature_names(task: Task) -> tuple[str, ...]:
    """Name the entries of an agent's observation."""
    return sum(feature_blocks(task).values(), ())


def observation_size(task: Task) -> int:
    """Count them."""
    return len(feature_names(task))
