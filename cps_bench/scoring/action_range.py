"""Noticing actions that were meant for another action space, since the game clips them silently.

A caveat is given for discrete actions that were sent as efforts, and where over a tenth of an
agent's actions are out of range.
"""

import numpy as np

from cps_env.engine.spaces import action_bounds
from cps_env.names import Floats
from cps_env.tasks import Task

_MARGIN = 0.01
"""An action that overshoots by less than this share of its range is not counted."""
_MUCH = 0.1


def range_caveats(sent: Floats, task: Task, normalized: bool) -> list[str]:
    """Give a caveat, with the likely cause, if much of `sent` (..., agents, 1 + width) is clipped.

    With `normalized`, the policy gave numbers that were mapped from [-1, 1] to these.
    """
    highs = action_bounds(task.max_effort, task.message_width)
    sent = sent.reshape(-1, *sent.shape[-2:])
    outside = np.abs(sent / highs - 0.5) > 0.5 + _MARGIN
    given = 2.0 * sent / highs - 1.0 if normalized else sent
    efforts = given[..., 0]
    # Discrete actions are wrong in range too, so one that is out of range is enough.
    is_discrete = (np.isclose(efforts, efforts.round()) & (efforts >= 0)).all(axis=0)
    is_discrete &= outside[..., 0].any(axis=0)
    agents = is_discrete | (outside.mean(axis=0) > _MUCH).any(axis=1)
    if not agents.any():
        return []
    low, high = given[:, agents].min(), given[:, agents].max()
    if is_discrete.any():
        cause = "They look like discrete actions: give `action_levels`, or --action-levels."
    elif not normalized and -1.0 - _MARGIN <= low < 0.0 and high <= 1.0 + _MARGIN:
        cause = (
            "They look like actions in [-1, 1]: give `normalize_actions`, or --normalize-actions."
        )
    elif not normalized and low < 0.0:
        cause = "If they are meant for [-1, 1], give `normalize_actions`, or --normalize-actions."
    else:
        cause = "If that is meant, clip them yourself."
    share = outside[:, agents].any(axis=-1).mean()
    names = [name for name, is_out in zip(task.agents, agents, strict=True) if is_out]
    some = ", ".join(names[:3]) + " and others" * (len(names) > 3)
    who = "this policy's actions" if agents.all() else f"the actions of {some}"
    return [
        f"{max(share, 0.01):.0%} of {who} were out of range, and were clipped: they run from "
        f"{low:.3g} to {high:.3g}. {cause}"
    ]
