"""One run of a benchmark: train, score, and search for the exploitability."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from cps_agents.mixing import with_actions
from cps_bench.learners.format import FailedRun, LearnerRun, RunId, rounded
from cps_bench.learners.learners import LEARNERS
from cps_bench.learners.training import Learner, train
from cps_bench.runs.evaluation_sets import EvaluationSet
from cps_bench.runs.failures import Failure, failure_from
from cps_bench.runs.fields import SCORING_REVISION, ActionFormat, When
from cps_bench.runs.isolated import Request, run_isolated
from cps_bench.runs.measuring import measure_in_stages
from cps_bench.runs.provenance import loaded_files
from cps_bench.runs.sources import Source, load
from cps_bench.runs.work import Outcome, alone_in_process
from cps_env import __version__
from cps_env.errors import InputError

Findings = dict[str, Any]
"""Keys of a stored run, as one stage of the work finds them."""


@dataclass(frozen=True)
class Job:
    """One seed of one learner at one budget on one task.

    Attributes:
        source: Where a user's learner is; None for a reference one.
        source_hash: What tells the learner from a namesake.
        timeout: The seconds for each stage of a user's learner.
        action_format: How its policy writes its actions.
        compiled: A folder in which JAX may keep compiled code for the learner's next run.
    """

    eval_set: EvaluationSet
    learner: str
    budget: int
    seed: int
    source: Source | None
    source_hash: str
    exploitability: When
    timeout: float
    action_format: ActionFormat = field(default_factory=ActionFormat)
    compiled: str | None = None

    @property
    def id(self) -> RunId:
        """The name of its run."""
        return RunId(self.eval_set.set_id, self.learner, self.budget, self.seed)

    def perform(self) -> Outcome[LearnerRun | FailedRun]:
        """Do the job. A reference learner stays in this process, whose compiled code it reuses."""
        if self.source is not None:
            stages, failure, printed = run_isolated(Request(self.source, self._own, self.timeout))
            return Outcome(self.record(stages, failure), printed)
        stages, failure = [], None
        with alone_in_process():
            try:
                for findings in self._stages(lambda: LEARNERS[self.learner].train):
                    stages.append(findings)
            except Exception as error:
                failure = failure_from(error)
        return Outcome(self.record(stages, failure))

    def record(self, stages: list[Findings], failure: Failure | None) -> LearnerRun | FailedRun:
        """Make the stored run. One that fails after it was scored lacks only its exploitability."""
        run: Findings = self.id._asdict() | {
            "is_reference": self.source is None,
            "source_hash": self.source_hash,
            "package_version": __version__,
            "scoring_revision": SCORING_REVISION,
        }
        for findings in stages:
            run |= findings
        if "episode_costs" not in run:
            assert failure is not None
            return FailedRun.build(run | {"cause": failure.cause})
        if failure is not None:
            run["exploitability_note"] = f"the search failed: {failure.cause}"
        return LearnerRun.build(run)

    def _own(self, source: Source) -> Iterator[Findings]:
        """Runs in the isolated process."""
        if self.compiled:
            os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", self.compiled)
        at_start: dict[str, str] = {}  # in case the user edits a file while the run goes on

        def load_and_hash() -> Any:
            learner = load(source)
            at_start.update(loaded_files(source))
            return learner

        for findings in self._stages(load_and_hash):
            yield findings | {"source_files": loaded_files(source) | at_start}

    def _stages(self, load_learner: Callable[[], Learner]) -> Iterator[Findings]:
        task = self.eval_set.task
        training = train(load_learner, task, self.budget, self.seed, own=self.source is not None)
        usage = training.usage
        yield {
            "steps_used": usage.steps,
            "steps_counted": usage.steps_counted,
            "replayed_episodes": usage.replayed_episodes,
            "training_seconds": round(training.seconds, 2),
        }
        if training.policy is None:
            raise InputError(training.fault)
        policy = with_actions(training.policy, task, **self.action_format.model_dump())
        for measures in measure_in_stages(policy, self.eval_set, self.exploitability):
            figures, shares = dict(measures.figures), measures.figures["exploitability"]
            if shares:
                figures["exploitability"] = dict(zip(shares, rounded(shares.values()), strict=True))
            if self.exploitability == "never":  # as for most runs, which needs no explaining
                figures["exploitability_note"] = None
            yield figures | {
                "used_model": usage.used_model or bool(figures["trained_on_model"]),
                "episode_costs": rounded(measures.result.episodes.total_cost),
            }
