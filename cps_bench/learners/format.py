"""What a benchmark finds, and the file that keeps it.

The fields of `Results` are the file's keys. docs/benchmark-report.md explains those that a row has.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import ConfigDict, Field, model_validator

from cps_agents.controller import Access
from cps_bench.runs.fields import Figure, Figures, Hash, SetId, SkillEnds, Text, When
from cps_env.errors import InputError
from cps_env.storage import read_document, write_document
from cps_env.validation import Flag, Frozen, Whole

FORMAT_VERSION = 1
SUFFIX = ".benchmark.json"
LARGEST_BUDGET = 10**15
_KIND = "benchmark"
_DIGITS = 7


class RunId(NamedTuple):
    """Names one run."""

    task: SetId
    learner: str
    budget: int
    seed: int


class Baselines(Frozen):
    """The costs of a set's episodes that score and skill are measured against."""

    model_config = ConfigDict(extra="ignore")

    task: SetId
    open_loop_costs: Figures
    optimum_costs: Figures
    skill_ends: SkillEnds

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        ends = self.skill_ends
        series = [self.open_loop_costs, self.optimum_costs]
        series += [] if ends.note else [ends.blind, ends.apg]
        if any(len(costs) != self.task.episodes for costs in series):
            raise ValueError("each list of costs should have one entry for each episode.")
        return self


class Attempt(Frozen):
    """One seed of one learner at one budget on one task, however it ended.

    A key with a default is optional. One can be added without a new format version, since a reader
    passes over the keys that it does not know.
    """

    model_config = ConfigDict(extra="ignore")

    task: SetId
    learner: Text
    budget: Annotated[Whole, Field(ge=1, le=LARGEST_BUDGET)]
    seed: Annotated[Whole, Field(lt=2**31)]
    is_reference: Flag
    source_hash: Hash
    source_files: dict[str, Hash] = Field(default_factory=dict)
    package_version: Text
    scoring_revision: Whole

    @property
    def id(self) -> RunId:
        """The name of the run."""
        return RunId(self.task, self.learner, self.budget, self.seed)


class LearnerRun(Attempt):
    """A run that gave a policy, which was scored."""

    steps_used: Annotated[Whole, Field(le=10**18)]
    steps_counted: Flag
    used_model: Flag
    replayed_episodes: Flag
    training_seconds: Figure
    access: Access
    pools_observations: Flag
    caveats: tuple[Text, ...] = ()
    exploitability: Annotated[dict[Text, Figure], Field(min_length=1)] | None = None
    exploitability_note: Text | None = None
    exploitability_setting: When = "never"
    episode_costs: Figures

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(self.episode_costs) != self.task.episodes:
            raise ValueError("episode_costs should have one entry for each episode.")
        return self


class FailedRun(Attempt):
    """A run that gave no result, with the steps that it took if those are known."""

    cause: Text
    steps_used: Annotated[Whole, Field(le=10**18)] | None = None


class Results(Frozen):
    """Runs, with the baselines of every set that one of them was on. A file holds one of these."""

    model_config = ConfigDict(extra="ignore")

    baselines: tuple[Baselines, ...] = ()
    runs: tuple[LearnerRun, ...] = ()
    failures: tuple[FailedRun, ...] = ()

    @classmethod
    def of(cls, baselines: Iterable[Baselines], attempts: Sequence[LearnerRun | FailedRun]) -> Self:
        """Sort runs into those that were scored and those that failed."""
        return cls(
            baselines=tuple(baselines),
            runs=tuple(run for run in attempts if isinstance(run, LearnerRun)),
            failures=tuple(run for run in attempts if isinstance(run, FailedRun)),
        )

    @property
    def attempts(self) -> tuple[LearnerRun | FailedRun, ...]:
        """All runs, however they ended."""
        return *self.runs, *self.failures

    @model_validator(mode="after")
    def _check_sets(self) -> Self:
        known = {baselines.task for baselines in self.baselines}
        for run in self.attempts:
            if run.task not in known:
                raise ValueError(f"baselines lacks {run.task.task_id}.")
        return self


def rounded(costs: Iterable[float]) -> tuple[float, ...]:
    """Keep the digits that matter, so that a run takes about 2 kB."""
    return tuple(float(f"{cost:.{_DIGITS}g}") for cost in costs)


def write_results(path: Path, results: Results) -> None:
    """Write a benchmark file, whole or not at all."""
    write_document(path, _KIND, FORMAT_VERSION, results.model_dump(exclude_defaults=True))


def read_results(path: Path) -> Results:
    """Read a benchmark file, or raise an InputError that names it."""
    document = read_document(path, _KIND, FORMAT_VERSION)
    try:
        return Results.build(document)
    except (InputError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
