"""Checking by behaviour that no episode, and no agent who decides alone, learns from another.

An episode that was played among others is played again on its own, by an isolated copy of the
policy. If that chooses the same actions, the quick way of playing was right.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cps_agents.controller import Policy, is_batched, is_decentralised, is_ours, learns
from cps_agents.copying import clone
from cps_agents.copying.isolation import Isolated, isolate
from cps_agents.mixing import lone_agents, members_of, with_members
from cps_bench.scoring.playing import Match, play, replay
from cps_env.episode import Episode
from cps_env.errors import InputError
from cps_env.names import N_AGENCIES, Floats, Observations
from cps_env.tasks import Task

_TOLERANCE = 1e-5
"""Single-precision networks round differently in batches of different sizes."""
_TRIAL_GAMES = 4
_UNREPEATABLE = {
    *("SystemRandom", "secrets", "urandom", "randbelow", "randbits", "uuid4"),
    *("time", "time_ns", "monotonic", "perf_counter", "process_time", "now"),
    *("parallel_env", "batch_env", "ParallelGame", "BatchEnv", "GymGame"),  # if reset with no seed
    "CPUDispatcher",  # a Numba function, which has a generator of its own
}
"""Code that uses one of these names may have a reason other than memory not to repeat itself."""


def play_independently(
    policy: Policy, task: Task, split: str, storms: Sequence[int], *, seed: int = 0
) -> Match:
    """Do as `play` does, in a way that keeps episodes and agents apart, or refuse."""
    run = partial(play, task=task, split=split, storms=storms, seed=seed)
    members = members_of(policy)
    one_copy = len(storms) == 1 and not is_decentralised(policy, task)
    if all(map(is_ours, members)) or (one_copy and all(hasattr(m, "reset") for m in members)):
        return run(policy)
    # A batch of one trips code that squeezes, and one of the same size would hide shared draws.
    check = _Check(task, split, storms, seed, batch={1: 1, 2: 3}.get(len(storms), 2))
    if not one_copy:
        return check.choose(policy, run, lambda match: match.episodes.total_cost.argmax())[1]
    if _learns(policy):
        return run(policy)
    match = run(used := _isolated(policy))
    return run(policy) if check.is_as_new(used, match.episodes[0], storms[0]) else match


def independent(policy: Policy, task: Task, split: str = "test", *, seed: int = 0) -> Policy:
    """Give a policy whose clones `play` keeps apart, or refuse. Call it once, before many plays.

    Only copies of `policy` are played. An `act_batch` that draws random numbers stays batched: its
    games are independent, though what each draws depends on its place in the batch.
    """
    if all(map(is_ours, members_of(policy))):
        return policy
    storms = range(_TRIAL_GAMES)

    def disturb(step: int, _seen: Observations, _rewards: Floats | None, actions: Floats) -> None:
        """Make the other games differ from the last, also where nothing is random."""
        actions[:-1] = np.random.default_rng(step).random(actions[:-1].shape) * task.max_effort

    def run(candidate: Policy) -> Match:
        return play(clone(candidate), task, split, storms, seed=seed, deviation=disturb)

    check = _Check(task, split, storms, seed, batch=_TRIAL_GAMES)
    return check.choose(policy, run, lambda _: -1)[0]


@dataclass(frozen=True)
class _Check:
    """`batch` is how many times over a batched policy is shown an episode that it plays alone."""

    task: Task
    split: str
    storms: Sequence[int]
    seed: int
    batch: int

    def choose(
        self, policy: Policy, run: Callable[[Policy], Match], pick: Callable[[Match], int]
    ) -> tuple[Policy, Match]:
        """Find the quickest form of a policy that passes. `pick` names a game to check."""
        spare = _isolated(policy)
        quick = spare if not _learns(policy) and self._remembers(spare) else policy
        match = run(clone(spare) if quick is spare else policy)
        if self._passes(spare, match, pick(match)):
            return quick, match
        safe = _isolated(spare, one_game_a_call=True)
        match = run(clone(safe))
        if not self._passes(safe, match, pick(match)):
            _refuse_or_warn(safe, self.task)
        return safe, match

    def repeats(self, policy: Policy, played: Episode, storm: int, only: int | None = None) -> bool:
        """Whether `policy`, alone with an episode, chooses as was chosen there."""
        actions = played.requests[..., None]
        if played.messages is not None:
            actions = np.concatenate([actions, played.messages], axis=-1)
        again = replay(
            policy, self.task, self.split, self._alone(policy, storm), actions, self.seed, only
        )
        rows = slice(None) if only is None else only
        return np.allclose(again[:, rows], actions[:, rows], rtol=_TOLERANCE, atol=_TOLERANCE)

    def is_as_new(self, used: Policy, played: Episode, storm: int) -> bool:
        """Whether a policy that has played before still repeats what a fresh copy played."""
        try:
            return self.repeats(used, played, storm)
        except Exception:  # it has run out of a plan that lasts one episode, say
            return False

    def _remembers(self, spare: Policy) -> bool:
        """Whether playing would leave its mark on the policy, and so on its next evaluation."""
        used, first, last = clone(spare), self.storms[0], self.storms[-1]
        run = partial(play, task=self.task, split=self.split, seed=self.seed)
        fresh = run(clone(spare), storms=self._alone(spare, last)).episodes[-1]
        run(used, storms=self._alone(spare, first))
        return not self.is_as_new(used, fresh, last)

    def _passes(self, spare: Policy, match: Match, game: int) -> bool:
        last, agents = len(self.storms) - 1, self.task.agents
        trials: list[tuple[int, int | None]] = [(g, None) for g in {last, game % (last + 1)}]
        trials += [(game, agents.index(a)) for a in lone_agents(spare, self.task)[-N_AGENCIES:]]
        return all(
            self.repeats(clone(spare), match.episodes[g], self.storms[g], only)
            for g, only in trials
        )

    def _alone(self, policy: Policy, storm: int) -> list[int]:
        return [storm] * (self.batch if is_batched(policy) else 1)


def _isolated(policy: Policy, one_game_a_call: bool = False) -> Policy:
    def copy(member: Any) -> Any:
        return clone(member) if is_ours(member) else isolate(member, one_game_a_call)

    return with_members(policy, copy)


def _learns(policy: Policy) -> bool:
    """Whether it is meant to change by playing, so that the object itself must play."""
    return any(map(learns, members_of(policy)))


def _refuse_or_warn(policy: Policy, task: Task) -> None:
    members: list[Any] = members_of(policy)
    reached = [member.reach() for member in members if isinstance(member, Isolated)]
    names = {name for found in reached for name in found.names}
    names |= {type(value).__name__ for found in reached for value in found.objects.values()}
    if causes := sorted(names & _UNREPEATABLE):
        warnings.warn(
            "This policy does not repeat itself under one seed, perhaps because it uses "
            f"`{causes[0]}`. So it cannot be checked that its episodes share no memory. Draw "
            "random numbers from `briefing.seed`, and do not let the clock decide.",
            stacklevel=5,
        )
        return
    others = "other episodes" + " or the other agents' copies" * is_decentralised(policy, task)
    raise InputError(
        f"This policy acts differently when {others} are played beside it, so its score would be "
        "wrong. Its copies share memory that cannot be copied: in a file, a library, a running "
        "generator, or an object whose __deepcopy__ shares it. Write a class that sets its memory "
        "on `self` in `reset(briefing)`, or give it `initial_memory(games)` and "
        "`act_batch(observations, memory)`. Draw random numbers from `briefing.seed`."
    )
