"""From a task and its parameters to the arrays of compiled code."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cps_env.equations.cost import CostTerm, cost_table
from cps_env.equations.parameters import Parameters
from cps_env.equations.step import PUSHED, SPREADING
from cps_env.equations.tables import TABLES, Dynamics
from cps_env.errors import CpsError
from cps_env.kernels.compiling import can_compile
from cps_env.kernels.layout import (
    CELL,
    ETA,
    GAME,
    KAPPA,
    OFFSET,
    PARAMETER_ROWS,
    RATE,
    RULES,
    WEIGHT,
    ZETA,
    BatchState,
    Channels,
    ModelArrays,
)
from cps_env.kernels.storms import TRAITS
from cps_env.model.graph import map_sites, map_speakers
from cps_env.names import AGENCIES, INDICATORS, N_AGENCIES, STATES, Array, Floats
from cps_env.scenarios.events import recorded_power
from cps_env.scenarios.storms import Storms
from cps_env.tasks import Task
from cps_env.tasks.observation import feature_columns, visible_entries
from cps_env.tasks.task import channels_of, recorded_start, uses_channels


def pack_bank(
    dynamics: Dynamics, kappa: Floats, zeta: Floats, rates: Floats, eta: Floats, weights: Floats
) -> Floats:
    """Pack many parameter sets, one to a row of each argument; `weights` are end to end."""
    drivers = TABLES[dynamics].drivers
    signs = np.array([term.sign for terms in drivers for term in terms])
    starts = np.cumsum([0, *map(len, drivers[:-1])])
    bank = np.zeros((len(kappa), PARAMETER_ROWS))
    bank[:, KAPPA], bank[:, ZETA] = kappa, zeta
    bank[:, RATE:ETA], bank[:, ETA:OFFSET] = rates, eta
    # w (1 − ψ) = w − w ψ: the constant parts of a target are gathered in its offset.
    bank[:, OFFSET:WEIGHT] = np.add.reduceat(weights * (signs < 0), starts, axis=1)
    bank[:, WEIGHT : WEIGHT + len(signs)] = weights * signs
    return bank


def pack_parameters(members: Sequence[Parameters]) -> Floats:
    """Pack parameter sets of the same dynamics."""
    columns = zip(
        *((m.kappa, m.zeta, m.rates, m.eta, sum(m.weights, ())) for m in members), strict=True
    )
    return pack_bank(members[0].dynamics, *map(np.array, columns))


def pack_model(task: Task, members: Sequence[Parameters] = ()) -> ModelArrays:
    """Pack a task with the given parameter sets, or with its nominal one."""
    if not can_compile():
        raise CpsError(
            "NUMBA_DISABLE_JIT is set, and the step of cps-env runs only compiled: unset it. "
            "To follow the model in a debugger, use the plain functions in cps_env.equations."
        )
    return ModelArrays(
        _pack_rules(task), pack_parameters(members or [task.parameters]), *map_sites(task)
    )


def new_batch(arrays: ModelArrays, games: int, delay: int = 0) -> BatchState:
    """Allocate games with no budget, which take the bank's parameter sets in turn."""
    cells = games * len(arrays.sites)
    batch = BatchState(
        np.zeros(games, GAME), np.zeros(cells, CELL), np.zeros((cells, delay, N_AGENCIES))
    )
    batch.games["budget"] = np.inf
    if len(arrays.bank) > 1:
        batch.games["member"] = np.arange(games) % len(arrays.bank)
    return batch


def pack_channels(task: Task, games: int) -> Channels | None:
    """Pack the observation channels, if the task uses any."""
    if not uses_channels(task):
        return None
    columns = feature_columns(task)
    constants: dict[str, Any] = {}
    for name, channel in channels_of(task).items():
        constants |= {f"{name}_column": columns[name].start, **channel.constants}
    fields = [(name, np.asarray(value).dtype, np.shape(value)) for name, value in constants.items()]
    settings = np.array([tuple(constants.values())], fields)
    shape = games * task.communities, task.message_delay, N_AGENCIES, task.message_width
    return Channels(settings, visible_entries(task), *map_speakers(task), np.zeros(shape))


def _pack_rules(task: Task) -> Array:
    packed = np.zeros(1, RULES)
    rules = packed[0]
    for name in ("communities", "gamma", "max_effort", "noise", "refine"):
        rules[name] = getattr(task, name)
    for name in ("dt", "substeps", "window"):
        rules[name] = getattr(task.timing, name)
    rules["soft_clip"] = task.soft_clip or 0.0
    rules["clock"], rules["signals_from_state"] = task.clock, task.signals == "state"
    rules["budget"] = task.budget or np.inf
    rules["draws"] = [agency in task.budget_agencies for agency in AGENCIES]

    table = TABLES[task.parameters.dynamics]
    terms, gates = sum(table.drivers, ()), sum(table.gates, ())
    rules["term_start"] = np.cumsum([0, *map(len, table.drivers)])
    rules["term_source"][: len(terms)] = [term.source for term in terms]
    rules["gate_start"] = np.cumsum([0, *map(len, table.gates)])
    rules["gate_source"][: len(gates)] = [gate.source for gate in gates]
    rules["gate_sign"][: len(gates)] = [gate.sign for gate in gates]

    rules["gains"] = task.gains.signed()
    rules["spread"] = [getattr(task.spread, STATES[j]) if j in SPREADING else 0.0 for j in PUSHED]
    rules["effort_weights"] = task.effort_weights
    costs = cost_table(task)
    rules["cost_rows"] = len(costs)
    for name, column in zip(CostTerm._fields, zip(*costs, strict=True), strict=True):
        rules[f"cost_{name}"][: len(costs)] = column

    columns = feature_columns(task)
    rules["pending_shown"] = columns["pending"].stop - columns["pending"].start
    rules["budget_noise"] = task.budget_noise
    for block in ("pending", "budget", "clock"):
        rules[f"{block}_column"] = columns[block].start
    if task.fog is not None:
        rules["fog"], rules["reading_noise"] = True, task.fog.noise
        for i, agency in enumerate(AGENCIES):
            rules["visible"][i] = [n in getattr(task.fog, agency) for n in INDICATORS]
    if isinstance(task.scenario, Storms):
        rules["generated"], rules["storm_ranges"] = True, _pack_ranges(task.scenario)
        rules["recorded_power"] = recorded_power()
        rules["recorded_start"] = recorded_start(task)
        rules["lead_in"] = task.scenario.lead_in
    rules["drawn_members"] = len(task.ensemble)
    return packed


def _pack_ranges(storms: Storms) -> list[list[tuple[float, float]]]:
    """Lay out the usual and the out-of-distribution ranges for the storm generator."""
    sets = (
        dict(r) | dict(zip(STATES, r.initial_state, strict=True))
        for r in (storms.usual, storms.ood)
    )
    return [[ranges[trait] for trait in TRAITS] for ranges in sets]
