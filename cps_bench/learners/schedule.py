"""Planning a benchmark's runs, and finding those that need not be made again."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from cps_bench.learners.entrants import Entrant
from cps_bench.learners.format import LearnerRun
from cps_bench.learners.jobs import Job
from cps_bench.learners.learners import LEARNERS
from cps_bench.learners.suites import Suite
from cps_bench.runs.evaluation_sets import EvaluationSet
from cps_bench.runs.executors import LONGEST_TIMEOUT
from cps_bench.runs.fields import SCORING_REVISION, ActionFormat, When
from cps_bench.runs.progress import say
from cps_bench.runs.provenance import hash_files, source_hash
from cps_bench.runs.sources import Source
from cps_env import __version__
from cps_env.errors import require_extra
from cps_env.storage import digest

_BASE_SECONDS, _SECONDS_A_STEP = 600, 0.02  # enough for a gradient step at every step, as in SAC
_EFFORT = {"never": 0, "auto": 1, "always": 2}
_MODULES = {"jax": ("jax", "optax"), "sb3": ("stable_baselines3",)}


def plan(
    entrant: Entrant,
    eval_sets: Sequence[EvaluationSet],
    suite: Suite,
    exploitability: When,
    timeout: float | None,
    action_format: ActionFormat,
) -> Iterator[Job]:
    """Give a learner's jobs. Those that can share compiled code come one after another."""
    name, source = entrant.name, entrant.source
    identity = source_hash(source, _entry_file(source))
    written = action_format if source else ActionFormat()
    if written != ActionFormat():  # the same code, read in another way, is another learner
        identity = digest([identity, written.model_dump()])
    for eval_set in eval_sets:
        task, budgets = eval_set.task, suite.budgets
        if source is None and (largest := LEARNERS[name].largest_budget(task)) < budgets[-1]:
            budgets = tuple(budget for budget in budgets if budget <= largest)
            limit = f"stops at {largest:,} steps" if largest else "does not run"
            say(f"{name} {limit} on {task.name}.")
        for budget in budgets:
            seconds = timeout or min(_BASE_SECONDS + _SECONDS_A_STEP * budget, LONGEST_TIMEOUT)
            for seed in range(suite.seeds):
                is_slow = task.random and seed > 0 and exploitability == "auto"
                when: When = "never" if budget < budgets[-1] or is_slow else exploitability
                yield Job(eval_set, name, budget, seed, source, identity, when, seconds, written)


def _entry_file(source: Source | None) -> dict[str, str]:
    """Hash the file that names a learner. Only a run can tell what else it imports."""
    if source is None or source.pickled is not None or not isinstance(source.place, Path):
        return {}
    return hash_files(source.home, [source.place.name])


def still_holds(run: LearnerRun, job: Job) -> bool:
    """Whether a kept run is of the same code, and has all that `job` would find."""
    if (run.package_version, run.scoring_revision) != (__version__, SCORING_REVISION):
        return False
    files = {} if job.source is None else hash_files(job.source.home, run.source_files)
    is_same = (run.source_hash, run.source_files) == (job.source_hash, files)
    return is_same and _EFFORT[run.exploitability_setting] >= _EFFORT[job.exploitability]


def require_extras(jobs: Sequence[Job]) -> None:
    """Refuse to start if a reference learner is to be trained here without its libraries."""
    for name in dict.fromkeys(job.learner for job in jobs if job.source is None):
        extra = LEARNERS[name].extra
        if extra is not None:
            require_extra(extra, *_MODULES[extra])
