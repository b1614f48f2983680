"""Finding out whether a user's controller still plays as it did in a kept run."""

import hashlib

import numpy as np

from cps_agents.controller import Policy
from cps_bench.leaderboard.results.format import Run
from cps_bench.runs.evaluation_sets import EvaluationSet
from cps_bench.runs.fields import When
from cps_bench.runs.measuring import Measures, play_and_describe, spare_copy, with_exploitability
from cps_bench.scoring.playing import Verdicts, play
from cps_env.engine.spaces import action_bounds
from cps_env.names import Floats, Observations
from cps_env.tasks import Task

_PROBES = 96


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
    spare, note = spare_copy(policy, eval_set, when)
    was_probed = kept is not None and kept.probe_hash is not None
    probed = spare_copy(policy, eval_set, "always")[0] if spare is None and was_probed else spare
    measures = play_and_describe(policy, eval_set, when, note)
    probe_hash = None if probed is None else _probe(probed, eval_set.task)
    if kept is not None and kept.probe_hash == probe_hash and _plays_as(kept, measures):
        return None
    measures = with_exploitability(measures, spare, eval_set)
    return measures.adding(probe_hash=None if spare is None else probe_hash)


def _plays_as(kept: Run, measures: Measures) -> bool:
    declared = "access", "pools_observations", "training_steps", "trained_on_model", "caveats"
    same_claims = all(getattr(kept, key) == measures.figures[key] for key in declared)
    return same_claims and kept.actions == tuple(map(tuple, measures.actions.tolist()))


def _probe(policy: Verdicts, task: Task) -> str:
    """Hash how a policy answers deviations, which decides its exploitability but not its score.

    In each of some training episodes, one agent leaves the policy at some step for a constant
    action.
    """
    rng, games = np.random.default_rng(0), np.arange(_PROBES)
    agents = games % len(task.agents)
    starts = rng.integers(-task.horizon // 2, task.horizon, _PROBES)  # a third from the outset
    highs = action_bounds(task.max_effort, task.message_width)
    levels = highs * rng.uniform(-0.1, 1.1, (_PROBES, len(highs))).clip(0.0, 1.0)

    def deviation(step: int, _seen: Observations, _rewards: Floats | None, actions: Floats) -> None:
        begun = starts <= step
        actions[games[begun], agents[begun]] = levels[begun]

    episodes = play(policy, task, "train", range(_PROBES), deviation=deviation).episodes
    return hashlib.sha256(episodes.actions.tobytes()).hexdigest()
