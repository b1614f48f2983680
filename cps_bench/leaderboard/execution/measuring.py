"""Playing one controller, and measuring all that needs the controller itself."""

import hashlib
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from cps_agents.controller import CaveatWarning, Policy
from cps_agents.copying import Isolated, clone
from cps_agents.learned.loading import StoredPolicy
from cps_agents.mixing import members_of
from cps_agents.solvers.optimum import polish
from cps_bench.leaderboard.execution.evaluation_sets import EvaluationSet
from cps_bench.leaderboard.results.format import Run, When
from cps_bench.scoring.evaluation import Result, evaluate, problems
from cps_bench.scoring.exploitability import exploit, sampled_agents, why_expensive
from cps_bench.scoring.independence import independent
from cps_bench.scoring.playing import play
from cps_env.engine.spaces import action_bounds
from cps_env.errors import InputError
from cps_env.names import Floats, Observations
from cps_env.tasks import Task, load_task
from cps_env.validation import whole_number

_PROBES = 96
_MODEL_ALGORITHMS = ("apg", "blind")


@dataclass(frozen=True)
class Measures:
    """The episodes played, and further `figures` under their keys in a result file."""

    result: Result
    figures: dict[str, Any]

    @property
    def actions(self) -> Floats:
        """What was asked for, with one row for each episode."""
        actions = self.result.episodes.actions
        return actions.reshape(len(actions), -1)

    def adding(self, **figures: Any) -> "Measures":
        """Copy with more figures."""
        return Measures(self.result, self.figures | figures)


def measure(
    policy: Policy, eval_set: EvaluationSet, when: When, reference: str | None = None
) -> Measures:
    """Score `policy` itself, and exploit a copy taken before it played; see `exploit`."""
    *_, measures = measure_in_stages(policy, eval_set, when, reference)
    return measures


def measure_in_stages(
    policy: Policy, eval_set: EvaluationSet, when: When, reference: str | None = None
) -> Iterator[Measures]:
    """Yield what `measure` gives, first without the exploitability and then with it."""
    spare, note = _spare_copy(policy, eval_set, when)
    yield (measures := _play(policy, eval_set, when, note))
    yield _with_exploitability(measures, spare, eval_set, reference)


def measure_unless_kept(
    policy: Policy, eval_set: EvaluationSet, when: When, kept: Run | None
) -> Measures | None:
    """Measure a user's controller, or give None if it acts and declares as in the `kept` run.

    No record of what it has read can be complete, so it plays every episode again. Keeping the
    run saves the searches for its exploitability and for a better optimum.

    It is kept if every action, what it declares (`access`, `central` and `training_steps`) and, if
    the run has an exploitability, its answers to `_probe` are as recorded. So a controller that
    does not repeat itself exactly is measured again each time.
    """
    spare, note = _spare_copy(policy, eval_set, when)
    was_probed = kept is not None and kept.probe_hash is not None
    probed = _spare_copy(policy, eval_set, "always")[0] if spare is None and was_probed else spare
    measures = _play(policy, eval_set, when, note)
    probe_hash = None if probed is None else _probe(probed, eval_set.task)
    if kept is not None and kept.probe_hash == probe_hash and _plays_as(kept, measures):
        return None
    measures = _with_exploitability(measures, spare, eval_set)
    return measures.adding(probe_hash=None if spare is None else probe_hash)


def _spare_copy(
    policy: Policy, eval_set: EvaluationSet, when: When
) -> tuple[Policy | None, str | None]:
    """Give a copy to find the exploitability of, or else the reason why there is to be none."""
    if note := _why_not(policy, eval_set, when):
        return None, note
    try:
        with _caveats_unsaid():
            return independent(clone(policy), eval_set.task, eval_set.set_id.split), None
    except InputError as error:
        return None, str(error)


def _play(policy: Policy, eval_set: EvaluationSet, when: When, note: str | None) -> Measures:
    task, set_id = eval_set.task, eval_set.set_id
    with _caveats_unsaid():
        result = evaluate(policy, task, episodes=set_id.episodes, split=set_id.split)
    steps = getattr(policy, "training_steps", None)
    if isinstance(steps, float) and steps.is_integer():  # people write 3e5
        steps = int(steps)
    figures = {
        "access": result.access,
        "pools_observations": result.pools_observations,
        "caveats": result.caveats,
        "trained_on_model": _trained_on_model(policy),
        "training_steps": None if steps is None else whole_number("training_steps", steps, 0),
        "exploitability": None,
        "exploitability_note": note,
        "exploitability_setting": when,
        "nash_conv": None,
    }
    return Measures(result, figures)


def _caveats_unsaid() -> AbstractContextManager[None]:
    """The run keeps its caveats, and the tables show them."""
    return warnings.catch_warnings(action="ignore", category=CaveatWarning)


def _trained_on_model(policy: Policy) -> bool | None:
    """Read this from a policy file, or from what a controller declares; None if neither says."""

    def of(member: Policy) -> bool | None:
        member = member.policy if isinstance(member, Isolated) else member
        if isinstance(member, StoredPolicy) and "algorithm" in member.training:
            return member.training["algorithm"] in _MODEL_ALGORITHMS
        declared = getattr(member, "trained_on_model", None)
        return None if declared is None else bool(declared)

    answers = {*map(of, members_of(policy))}
    return True if True in answers else None if None in answers else False


def _with_exploitability(
    measures: Measures, policy: Policy | None, eval_set: EvaluationSet, reference: str | None = None
) -> Measures:
    if policy is None:
        return measures
    task, set_id = eval_set.task, eval_set.set_id
    episodes = set_id.episodes if task.random else None
    agents, is_asked_for = task.agents, measures.figures["exploitability_setting"] == "always"
    agents = agents if is_asked_for else sampled_agents(task, measures.result.open_loop)
    with _caveats_unsaid():
        found = exploit(policy, task, set_id.split, episodes, agents, reference=reference)
    nash_conv = found.nash_conv if agents == task.agents else None
    return measures.adding(exploitability=dict(found), nash_conv=nash_conv)


def _plays_as(kept: Run, measures: Measures) -> bool:
    declared = "access", "pools_observations", "training_steps", "trained_on_model", "caveats"
    same_claims = all(getattr(kept, key) == measures.figures[key] for key in declared)
    return same_claims and kept.actions == tuple(map(tuple, measures.actions.tolist()))


def _probe(policy: Policy, task: Task) -> str:
    """Hash how a policy answers deviations, which decides its exploitability but not its score.

    In each of some training episodes, one agent leaves the policy at some step for a constant
    action. A learner is probed as it stands after training, which is how it is exploited.
    """
    player = clone(policy)
    if hasattr(player, "frozen"):
        play(player, task, "train")
        player = player.frozen()
    rng, games = np.random.default_rng(0), np.arange(_PROBES)
    agents = games % len(task.agents)
    starts = rng.integers(-task.horizon // 2, task.horizon, _PROBES)  # a third from the outset
    highs = action_bounds(task.max_effort, task.message_width)
    levels = highs * rng.uniform(-0.1, 1.1, (_PROBES, len(highs))).clip(0.0, 1.0)

    def deviation(step: int, _seen: Observations, _rewards: Floats | None, actions: Floats) -> None:
        begun = starts <= step
        actions[games[begun], agents[begun]] = levels[begun]

    episodes = play(player, task, "train", range(_PROBES), deviation=deviation).episodes
    return hashlib.sha256(episodes.actions.tobytes()).hexdigest()


def _why_not(policy: Policy, eval_set: EvaluationSet, when: When) -> str | None:
    if when == "never":
        return "turned off by --exploitability never"
    reason = why_expensive(policy, eval_set.task) if when == "auto" else None
    return reason and f"too expensive by default ({reason}); add --exploitability always"


@cache
def compile_model() -> None:
    """Run each compiled entry point, so that processes started later find it in Numba's cache."""
    task = load_task("harvey")
    (problem,) = problems(task)
    polish([problem], evaluate("open-loop", task).episodes.requests)
