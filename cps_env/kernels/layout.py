"""The arrays that compiled code works on.

A *cell* is one community of one game; cell `game * communities + community` holds its state.
"""

from typing import Any, NamedTuple

import numpy as np

from cps_env.equations.cost import COST_TERMS, MAX_EXTRA_COSTS
from cps_env.equations.step import PUSHED
from cps_env.equations.tables import SOURCES, TABLES
from cps_env.kernels.storms import RANGES_SHAPE, RECORDED_SHAPE
from cps_env.names import (
    CONTAGIOUS,
    N_AGENCIES,
    N_DRIVERS,
    N_INDICATORS,
    N_STATES,
    SOCIAL,
    Array,
    Floats,
)

MAX_TERMS = max(sum(map(len, table.drivers)) for table in TABLES.values())
MAX_GATES = max(sum(map(len, table.gates)) for table in TABLES.values())
MAX_COST_TERMS = len(COST_TERMS) + MAX_EXTRA_COSTS
N_PUSHED = len(PUSHED)
N_SOURCES = len(SOURCES)
"""The values that pass through ψ: the states, and then S and C."""
N_BARS = N_STATES + N_PUSHED
"""The cotangents of a cell in a reverse sweep: of its states, and then of its pushes."""

# The table of costs always starts with the paper's terms. Knowing all of them but their weights
# lets the compiler unroll those rows; looking them up makes a step in float32 a tenth slower.
FIXED_ROWS = len(COST_TERMS)
FIXED_AGENCY, FIXED_STATE, FIXED_TARGET = map(
    np.array, zip(*((t.agency, t.state, t.low) for t in COST_TERMS.values()), strict=True)
)

# The planes of a ledger, an array (planes, games, agents) that says what a step cost.
REWARD, EFFORT, EFFORT_COST, STATE_COST = range(4)
LEDGER_PLANES = 4

# The rows of a packed parameter set, which are also the first rows of a block.
KAPPA, ZETA, RATE = range(3)
ETA = RATE + SOCIAL
OFFSET = ETA + CONTAGIOUS
WEIGHT = OFFSET + SOCIAL
PARAMETER_ROWS = WEIGHT + MAX_TERMS
# The other rows of a block. Each *_BAR is the cotangent of its namesake in a reverse sweep.
STATE = PARAMETER_ROWS
DRIVER = STATE + N_STATES
PUSH = DRIVER + N_DRIVERS
PSI = PUSH + N_PUSHED
DRIFT = PSI + N_SOURCES
STATE_BAR = DRIFT + N_STATES
PUSH_BAR = STATE_BAR + N_STATES
PSI_BAR = PUSH_BAR + N_PUSHED
DRIFT_BAR = PSI_BAR + N_SOURCES
TAPE = DRIFT_BAR + N_STATES
"""From here on, what a reverse sweep keeps of each substep."""

RULES = np.dtype(
    [
        ("communities", "i8"),
        ("dt", "f8"),
        ("substeps", "i8"),
        ("gamma", "f8"),
        ("window", "i8"),
        ("signals_from_state", "i8"),
        ("term_start", "i8", (SOCIAL + 1,)),
        ("term_source", "i8", (MAX_TERMS,)),
        ("gate_start", "i8", (SOCIAL + 1,)),
        ("gate_source", "i8", (MAX_GATES,)),
        ("gate_sign", "f8", (MAX_GATES,)),
        ("max_effort", "f8"),
        ("gains", "f8", (N_PUSHED,)),  # signed, in the order of PUSHED
        ("spread", "f8", (N_PUSHED,)),  # likewise
        ("soft_clip", "f8"),  # 0 for the hard clip
        ("effort_weights", "f8", (N_AGENCIES, N_AGENCIES)),
        ("budget", "f8"),  # infinite where there is none
        ("draws", "i8", (N_AGENCIES,)),  # who draws on it
        ("noise", "f8"),
        ("clock", "i8"),
        ("budget_noise", "f8"),
        ("pending_shown", "i8"),
        ("pending_column", "i8"),  # where each part of an observation starts
        ("budget_column", "i8"),
        ("clock_column", "i8"),
        ("fog", "i8"),
        ("visible", "f8", (N_AGENCIES, N_INDICATORS)),
        ("reading_noise", "f8"),
        ("drawn_members", "i8"),  # 0 where each game keeps its parameter set
        ("generated", "i8"),
        ("lead_in", "i8"),
        ("storm_ranges", "f8", RANGES_SHAPE),
        ("recorded_start", "i8"),  # the step in which a recorded curve begins
        ("recorded_power", "f8", RECORDED_SHAPE),
        ("refine", "i8"),
        ("cost_rows", "i8"),  # the table of costs, with the fields of `CostTerm`
        ("cost_weight", "f8", (MAX_COST_TERMS,)),
        ("cost_agency", "i8", (MAX_COST_TERMS,)),
        ("cost_state", "i8", (MAX_COST_TERMS,)),
        ("cost_low", "f8", (MAX_COST_TERMS,)),
        ("cost_high", "f8", (MAX_COST_TERMS,)),
    ]
)
SITE = np.dtype(
    [
        ("first_neighbour", "i8"),
        ("degree", "i8"),
        ("lag", "i8"),
        ("fade", "f8"),
        ("rank", "i8"),  # the place within its connected part, which picks its noise
        ("scenario", "i4"),  # added to its game's; 0 unless it has a record of its own
        ("first_row", "i4"),  # likewise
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
CELL = np.dtype(
    [("state", "f8", (N_STATES,)), ("drivers", "f8", (N_DRIVERS,)), ("push", "f8", (N_PUSHED,))]
)


def _with_own_memory(kind: Any, arrays: tuple[Array, ...]) -> Any:
    """Unpickle as copies. joblib and others hand over read-only or shared memory, which kernels
    write to unchecked, since they are called without Numba's dispatcher."""
    return kind(*(np.array(array, order="C") for array in arrays))


class ModelArrays(NamedTuple):
    """What never changes while games run."""

    rules: Array  # one RULES record
    bank: Floats  # (members, PARAMETER_ROWS)
    sites: Array  # a SITE for each community
    neighbours: Array  # the neighbours of all sites, end to end

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_own_memory, (type(self), tuple(self))


class BatchState(NamedTuple):
    """What a step changes."""

    games: Array  # GAME records
    cells: Array  # CELL records
    pending: Floats  # (cells, delay, 3): efforts paid for and not yet felt, oldest first

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_own_memory, (type(self), tuple(self))


class ScenarioArrays(NamedTuple):
    """What an environment keeps, around the step, to start episodes and to show them."""

    initial_states: Floats  # (scenarios, 10)
    schedule: Floats  # (rows, 5): the drivers of all scenarios, end to end
    past_fear: Floats  # (cells, lag), oldest first
    front_losses: Floats  # (cells, steps), with no steps where there are no fronts

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_own_memory, (type(self), tuple(self))


class Channels(NamedTuple):
    """What forecasts, the sight of neighbours and messages need. Other tasks never touch it."""

    settings: Array  # one record, of every channel's first column and its `constants`
    visible: Array  # (communities, 3, features): who sees each entry
    first_speaker: Array  # where each community's `speakers` start, and where the last one's end
    speakers: Array  # the neighbours whom each community hears, end to end
    in_flight: Floats  # (cells, delay, 3, width): messages not yet heard, oldest first

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_own_memory, (type(self), tuple(self))
