"""Scoring the policies that a learner hands to `checkpoint`, without its noticing."""

import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from copy import deepcopy
from functools import partial
from typing import Any

from cps_agents.controller import CaveatWarning
from cps_bench.learners.format import rounded
from cps_bench.learners.snapshots import Snapshots
from cps_bench.runs import time_limit
from cps_bench.runs.evaluation_sets import EvaluationSet
from cps_bench.runs.failures import Failure, failure_from
from cps_bench.runs.fields import ActionFormat
from cps_bench.scoring.evaluation import evaluate
from cps_env.engine.usage import Usage
from cps_env.model import tally

Costs = tuple[float, ...]


class Checkpoints:
    """Those of one run. Our own learners' policies are plain values, so a copy does for them.

    Attributes:
        seconds: The time that they have taken, which is not the learner's.
    """

    def __init__(
        self, eval_set: EvaluationSet, action_format: ActionFormat, timeout: float, own: bool
    ) -> None:
        self.seconds = 0.0
        self._score = partial(_episode_costs, eval_set, action_format)
        self._snapshots, self._own = Snapshots(self._score, timeout), own
        self._usage: Callable[[], Usage] | None = None
        self._costs: dict[int, Costs] = {}
        self._missed: list[str] = []
        self._one_at_a_time = threading.Lock()

    @contextmanager
    def during(self, usage: Callable[[], Usage]) -> Iterator[None]:
        """Take checkpoints while the learner trains, and `usage` counts its steps."""
        self._usage = usage
        try:
            with closing(self._snapshots):
                yield
        finally:
            self._usage = None

    def take(self, policy: Any, steps: int | None) -> None:
        """Score a policy. What goes wrong is noted, and never raised in the learner."""
        if (usage := self._usage) is None:
            return
        with self._one_at_a_time, time_limit.suspended():
            start = time.perf_counter()
            if steps is None and (used := usage()).steps_counted:
                steps = used.steps
            if steps is None:
                self._missed.append("Steps in JAX are not counted, so give checkpoint(steps=).")
            elif isinstance(found := self._play(policy), Failure):
                self._missed.append(found.cause)
            else:
                self._costs[steps] = found
            self.seconds += time.perf_counter() - start

    @property
    def findings(self) -> dict[str, Any]:
        """The keys of a stored run."""
        scored = [{"steps": s, "episode_costs": costs} for s, costs in sorted(self._costs.items())]
        note = self._missed and f"{len(self._missed)} could not be scored. {self._missed[0]}"
        return {"checkpoints": scored, "checkpoint_note": note or None}

    def _play(self, policy: Any) -> Costs | Failure:
        if self._own:
            return self._snapshots.call(policy)
        try:
            with tally.paused():
                return self._score(deepcopy(policy))
        except Exception as error:
            return failure_from(error)


def _episode_costs(eval_set: EvaluationSet, action_format: ActionFormat, policy: Any) -> Costs:
    set_id, written = eval_set.set_id, action_format.model_dump()
    with warnings.catch_warnings(action="ignore", category=CaveatWarning):
        result = evaluate(
            policy, eval_set.task, episodes=set_id.episodes, split=set_id.split, **written
        )
    return rounded(result.episodes.total_cost)
