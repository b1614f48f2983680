"""Playing one controller, and measuring all that needs the controller itself."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cps_agents.controller import CaveatWarning, Policy
from cps_agents.hosting.playing import Schedule
from cps_agents.learned.loading import StoredPolicy
from cps_agents.mixing import members_of
from cps_bench.runs.evaluation_sets import EvaluationSet
from cps_bench.runs.fields import When
from cps_bench.scoring.evaluation import Result, evaluate
from cps_bench.scoring.exploitability import exploit, sampled_agents, why_expensive
from cps_bench.scoring.playing import Verdicts, copiable
from cps_env.errors import InputError
from cps_env.names import Floats
from cps_env.tasks import Task
from cps_env.validation import whole_number

_MODEL_ALGORITHMS = ("apg", "blind")
_AS_PLAYED = "as it plays and learns; cps_bench.exploitability freezes it first by default"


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
    spare, note = spare_copy(policy, eval_set, when)
    yield (measures := play_and_describe(policy, eval_set, when, note))
    yield with_exploitability(measures, spare, eval_set, reference)


def spare_copy(
    policy: Policy, eval_set: EvaluationSet, when: When
) -> tuple[Verdicts | None, str | None]:
    """Give a copy to find the exploitability of, or else the reason why there is to be none."""
    if note := _why_not(policy, eval_set, when):
        return None, note
    try:
        return copiable(policy, Schedule(eval_set.task, eval_set.set_id.split, [0])), None
    except InputError as error:
        return None, str(error)


def play_and_describe(
    policy: Policy, eval_set: EvaluationSet, when: When, note: str | None
) -> Measures:
    """Score a policy, and read what it declares. `note` says why it has no exploitability."""
    task, set_id = eval_set.task, eval_set.set_id
    # The run keeps its caveats, and the tables show them.
    with warnings.catch_warnings(action="ignore", category=CaveatWarning):
        result = evaluate(policy, task, episodes=set_id.episodes, split=set_id.split)
    steps = getattr(policy, "training_steps", None)
    if isinstance(steps, float) and steps.is_integer():  # people write 3e5
        steps = int(steps)
    figures = {
        "access": result.access,
        "pools_observations": result.pools_observations,
        "caveats": result.caveats,
        "trained_on_model": _trained_on_model(policy, task),
        "training_steps": None if steps is None else whole_number("training_steps", steps, 0),
        "exploitability": None,
        "exploitability_note": note,
        "exploitability_setting": when,
        "nash_conv": None,
    }
    return Measures(result, figures)


def _trained_on_model(policy: Policy, task: Task) -> bool | None:
    """Read this from a policy file, or from what a controller declares; None if neither says."""

    def of(member: Policy) -> bool | None:
        if isinstance(member, StoredPolicy) and "algorithm" in member.training:
            return member.training["algorithm"] in _MODEL_ALGORITHMS
        declared = getattr(member, "trained_on_model", None)
        return None if declared is None else bool(declared)

    answers = {of(member.policy) for member in members_of(policy, task)}
    return True if True in answers else None if None in answers else False


def with_exploitability(
    measures: Measures,
    policy: Verdicts | None,
    eval_set: EvaluationSet,
    reference: str | None = None,
) -> Measures:
    """Add the exploitability of `policy`, if there is one to search against."""
    if policy is None:
        return measures
    task, set_id = eval_set.task, eval_set.set_id
    episodes = set_id.episodes if task.random else None
    agents, is_asked_for = task.agents, measures.figures["exploitability_setting"] == "always"
    agents = agents if is_asked_for else sampled_agents(task, measures.result.open_loop)
    found = exploit(policy, task, set_id.split, episodes, agents, reference=reference)
    nash_conv = found.nash_conv if agents == task.agents else None
    note = _AS_PLAYED if any(verdict.player.description.freezes for verdict in policy) else None
    return measures.adding(
        exploitability=dict(found), nash_conv=nash_conv, exploitability_note=note
    )


def _why_not(policy: Policy, eval_set: EvaluationSet, when: When) -> str | None:
    if when == "never":
        return "turned off by --exploitability never"
    reason = why_expensive(policy, eval_set.task) if when == "auto" else None
    return reason and f"too expensive by default ({reason}); add --exploitability always"
