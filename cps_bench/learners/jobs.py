"""One run of a benchmark: train, score, and search for the exploitability."""

import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cps_agents.mixing import with_actions
from cps_bench.learners.checkpoints import Checkpoints
from cps_bench.learners.format import AnyRun, FailedRun, LearnerRun, RunId, rounded
from cps_bench.learners.learners import LEARNERS
from cps_bench.learners.params import Params, label_of
from cps_bench.learners.training import Learner, train
from cps_bench.runs.code_files import RunFiles
from cps_bench.runs.current import FOLDER_VARIABLE, CurrentRun, running
from cps_bench.runs.evaluation_sets import EvaluationSet
from cps_bench.runs.failures import Failure, failure_from
from cps_bench.runs.fields import SCORING_REVISION, ActionFormat, When
from cps_bench.runs.isolated import Request, run_isolated
from cps_bench.runs.measuring import measure_in_stages
from cps_bench.runs.sources import Source, load, share_with_children
from cps_bench.runs.work import Outcome, alone_in_process
from cps_env import __version__
from cps_env.engine.usage import Usage, recording
from cps_env.errors import InputError

Findings = dict[str, Any]
"""Keys of a stored run, as one stage of the work finds them."""


_STAGE_FILE = "stage"


@dataclass(frozen=True)
class Job:
    """One seed of one learner at one budget on one task.

    Attributes:
        learner: The name of its row.
        source: Where a user's learner is; None for a reference one.
        known: The keys of the stored run that are known beforehand, such as `source_hash`.
        timeout: The seconds for each stage of a user's learner.
        action_format: How its policy writes its actions.
        params: The learner's keywords.
        compiled: A folder in which JAX may keep compiled code for the learner's next run.
        folder, scratch: Where it saves its files, and where it says what it is doing. On a
            cluster it has neither, and sends its files back.
    """

    eval_set: EvaluationSet
    learner: str
    budget: int
    seed: int
    source: Source | None
    known: Findings
    exploitability: When
    timeout: float
    action_format: ActionFormat = field(default_factory=ActionFormat)
    params: Params = field(default_factory=dict)
    compiled: str | None = None
    folder: str | None = None
    scratch: str | None = None

    @property
    def id(self) -> RunId:
        """The name of its run."""
        return RunId(self.eval_set.set_id, self.learner, self.budget, self.seed)

    def perform(self) -> Outcome[AnyRun]:
        """Do the job. A reference learner stays in this process, whose compiled code it reuses."""
        if self.folder is None or self.scratch is None:
            with TemporaryDirectory(prefix="cps-run-", ignore_cleanup_errors=True) as root:
                outcome = replace(self, folder=f"{root}/files", scratch=root).perform()
                return replace(outcome, files=_contents(Path(root, "files")))
        for folder in (self.folder, self.scratch):
            Path(folder).mkdir(parents=True, exist_ok=True)
        if self.source is not None:
            self._enter("starting")
            stages, failure, printed = run_isolated(Request(self.source, self._own, self.timeout))
            return Outcome(self.record(stages, failure), printed)
        stages, failure = [], None
        with alone_in_process():
            try:
                ours = LEARNERS[label_of(self.learner, self.params)]
                for findings in self._stages(lambda: ours.for_params(self.params)):
                    stages.append(findings)
            except Exception as error:
                failure = failure_from(error)
        return Outcome(self.record(stages, failure))

    def record(self, stages: list[Findings], failure: Failure | None) -> AnyRun:
        """Make the stored run. One that fails after it was scored lacks only its exploitability."""
        run: Findings = self.id._asdict() | {
            "is_reference": self.source is None,
            "params": json.loads(json.dumps(self.params)),
            "package_version": __version__,
            "scoring_revision": SCORING_REVISION,
            **self.known,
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
        os.environ[FOLDER_VARIABLE] = str(self.folder)
        share_with_children(source, Path(str(self.scratch)))
        files = RunFiles(source)
        try:
            for findings in self._stages(lambda: load(source)):
                yield findings | {"source_files": files.hashes()}
        except Exception:
            yield {"source_files": files.hashes()}
            raise

    def _enter(self, stage: str) -> None:
        with suppress(OSError):
            Path(str(self.scratch), _STAGE_FILE).write_text(f"{os.getpid()} {stage}.")

    def _stages(self, load_learner: Callable[[], Learner]) -> Iterator[Findings]:
        task, own = self.eval_set.task, self.source is not None
        checkpoints = Checkpoints(self.eval_set, self.action_format, self.timeout, own)

        def take(policy: Any, steps: int | None) -> None:
            self._enter("scoring a checkpoint")
            checkpoints.take(policy, steps)
            self._enter("training")

        self._enter("training")
        with running(CurrentRun(Path(str(self.folder)), take)):
            training = train(
                load_learner, task, self.budget, self.seed, own, self.params, checkpoints
            )
        usage = training.usage
        yield {
            "steps_used": usage.steps,
            "steps_counted": usage.steps_counted,
            "replayed_episodes": usage.replayed_episodes,
            "other_tasks": usage.other_tasks,
            "training_seconds": round(training.seconds, 2),
            **checkpoints.findings,
        }
        if training.policy is None:
            raise InputError(training.fault)
        self._enter("scoring")
        policy = with_actions(training.policy, task, **self.action_format.model_dump())
        stages = measure_in_stages(policy, self.eval_set, self.exploitability)
        with recording() as in_play:
            scored = next(stages)
        plans = scored.result.access == "model-free" and _has_planned(in_play(), self.eval_set)
        for measures in chain([scored], stages):
            figures, shares = dict(measures.figures), measures.figures["exploitability"]
            if plans:
                figures["access"] = "model-based"
            if shares:
                figures["exploitability"] = dict(zip(shares, rounded(shares.values()), strict=True))
            if self.exploitability == "never":  # as for most runs, which needs no explaining
                del figures["exploitability_note"]
            yield figures | {
                "used_model": usage.used_model or plans or bool(figures["trained_on_model"]),
                "episode_costs": rounded(measures.result.episodes.total_cost),
            }
            if self.exploitability != "never":
                self._enter("searching for exploitability")


def _has_planned(in_play: Usage, eval_set: EvaluationSet) -> bool:
    """Tell whether a policy used a model or a game of its own while it was scored."""
    scored_steps = eval_set.set_id.episodes * eval_set.task.horizon
    return in_play.used_model or in_play.steps > scored_steps or not in_play.steps_counted


def read_stage(scratch: Path) -> tuple[int, str] | None:
    """Give the process in which a job is at work, and what it is doing there."""
    with suppress(OSError):
        if found := re.fullmatch(r"(\d+) (.+)\.", (scratch / _STAGE_FILE).read_text()):
            return int(found[1]), found[2]
    return None


def _contents(folder: Path) -> dict[str, bytes]:
    files = filter(Path.is_file, folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
