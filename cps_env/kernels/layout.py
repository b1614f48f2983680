"""The arrays that compiled code works on.

A *cell* is one community of one game; cell `game * communities + community` holds its state.
"""

from typing import NamedTuple

import numpy as np

from cps_env.kernels.storms import RANGES_SHAPE
from cps_env.names import EMS, FAKE_NEWS, FEAR, HEALTH, POWER, Array, Floats

MAX_TERMS, MAX_GATES = 29, 7

PUSHED = (FEAR, POWER, EMS, FAKE_NEWS)
"""The states that efforts and neighbours push on: fear, then the three that follow drivers."""
PUSHED_BY = (0, 1, 2, 0)
"""The agency whose effort pushes each of them."""
COSTED = (FEAR, HEALTH, POWER, EMS, FAKE_NEWS)
IDEAL = (0.0, 1.0, 1.0, 1.0, 0.0)
"""The value at which each costed state costs nothing."""

# The planes of a ledger, an array (planes, games, agents) that says what a step cost.
REWARD, EFFORT, EFFORT_COST, STATE_COST = range(4)
LEDGER_PLANES = 4

# The rows of a packed parameter set, which are also the first rows of a block.
KAPPA, ZETA, RATE, ETA, OFFSET, WEIGHT = 0, 1, 2, 9, 12, 19
PARAMETER_ROWS = WEIGHT + MAX_TERMS
# The other rows of a block. Each *_BAR is the cotangent of its namesake in a reverse sweep.
STATE = PARAMETER_ROWS
DRIVER = STATE + 10
PUSH = DRIVER + 5
PSI = PUSH + 4
DRIFT = PSI + 12
STATE_BAR = DRIFT + 10
PUSH_BAR = STATE_BAR + 10
PSI_BAR = PUSH_BAR + 4
DRIFT_BAR = PSI_BAR + 12
TAPE = DRIFT_BAR + 10
"""From here on, what a reverse sweep keeps of each substep."""

RULES = np.dtype(
    [
        ("communities", "i8"),
        ("dt", "f8"),
        ("substeps", "i8"),
        ("gamma", "f8"),
        ("window", "i8"),
        ("signals_from_state", "i8"),
        ("term_start", "i8", (8,)),
        ("term_source", "i8", (MAX_TERMS,)),
        ("gate_start", "i8", (8,)),
        ("gate_source", "i8", (MAX_GATES,)),
        ("gate_sign", "f8", (MAX_GATES,)),
        ("max_effort", "f8"),
        ("gains", "f8", (4,)),  # signed, in the order of PUSHED
        ("spread", "f8", (4,)),  # likewise
        ("state_weights", "f8", (3, 5)),  # agency by COSTED state
        ("effort_weights", "f8", (3, 3)),
        ("budget", "f8"),  # infinite where there is none
        ("noise", "f8"),
        ("clock", "i8"),
        ("fog", "i8"),
        ("visible", "f4", (3, 15)),
        ("reading_noise", "f8"),
        ("drawn_members", "i8"),  # 0 where each game keeps its parameter set
        ("generated", "i8"),
        ("storm_ranges", "f8", RANGES_SHAPE),
    ]
)
SITE = np.dtype(
    [
        ("first_neighbour", "i8"),
        ("degree", "i8"),
        ("lag", "i8"),
        ("fade", "f8"),
        ("rank", "i8"),  # the place within its connected part, which picks its noise
    ]
)
GAME = np.dtype(
    [
        ("seed", "u8"),
        ("slot", "u8"),
        ("episodes", "u8"),
        ("key", "u8"),
        ("salt", "u8"),
        ("budget", "f8"),
        ("first_row", "i8"),  # of its drivers in the schedule
        ("rows", "i4"),
        ("scenario", "i4"),
        ("member", "i4"),
        ("step", "i4"),
        ("horizon", "i4"),
        ("ended", "i4"),
    ]
)
CELL = np.dtype([("state", "f8", (10,)), ("drivers", "f8", (5,)), ("push", "f8", (4,))])


class ModelArrays(NamedTuple):
    """What never changes while games run."""

    rules: Array  # one RULES record
    bank: Floats  # (members, PARAMETER_ROWS)
    sites: Array  # a SITE for each community
    neighbours: Array  # the neighbours of all sites, end to end


class BatchState(NamedTuple):
    """What a step changes."""

    games: Array  # GAME records
    cells: Array  # CELL records
    pending: Floats  # (cells, delay, 3): efforts paid for and not yet felt, oldest first


class ScenarioArrays(NamedTuple):
    """What an environment keeps, around the step, to start episodes and to show them."""

    initial_states: Floats  # (scenarios, 10)
    schedule: Floats  # (rows, 5): the drivers of all scenarios, end to end
    past_fear: Floats  # (cells, lag), oldest first
