"""Playing many episodes at once only where that agrees with the plain loop.

Episodes that were played among others are played again in that loop, each by a fresh copy. If the
actions differ, a slower way is tried: thorough copies, and at last one episode after another.

Two of the scored episodes are checked in this way. A policy that resets memory which cannot be
copied is played one episode after another with no caveat, but `exploitability` refuses it. An
`act_batch` that mixes games, or that draws random numbers in `evaluate`, is asked for one game a
call.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from cps_agents.controller import (
    CaveatWarning,
    Policy,
    is_batched,
    is_central,
    is_decentralised,
    is_ours,
    learns,
    seed_from,
)
from cps_agents.copying import Isolated, borrowed_globals, clone
from cps_agents.mixing import as_in_plain_loop, caveats_of, lone_agents, members_of, with_members
from cps_agents.plain_loop import POOLS, REMEMBERS, UNREPEATABLE, agree, plain_loop, pools
from cps_agents.players import assign
from cps_bench.scoring.playing import Match, play
from cps_env.episode import Episode
from cps_env.errors import InputError
from cps_env.names import Floats, Observations
from cps_env.tasks import Task

_TRIAL_GAMES = 4
_SAME_NOISE = (
    "This policy draws the same random numbers in every episode, so its figures and their "
    "intervals speak of that one draw. Make its random key in `initial_memory(games, seed)`."
)


def play_independently(
    policy: Policy, task: Task, split: str, storms: Sequence[int], *, seed: int = 0
) -> Match:
    """Do as `play` does, and agree with the plain loop or say in caveats why not."""
    run = partial(play, task=task, split=split, storms=storms, seed=seed)
    is_pooling = task.decentralised and is_central(policy, task)
    if all(map(is_ours, members_of(policy))) or _is_plain_loop(policy, task, storms):
        return replace(run(policy), pools_observations=is_pooling)
    policy = as_in_plain_loop(policy, task)
    caveats = [c for c in caveats_of(policy) if c != REMEMBERS or len(storms) > 1]
    # A batch of one trips code that squeezes, and one of the same size would hide shared draws.
    check = _Check(task, split, storms, seed, batch={1: 1, 2: 3}.get(len(storms), 2))
    spare = _thorough(policy)
    if found := check.choose(policy, spare, run, lambda m: m.episodes.total_cost.argmax()):
        chosen, match = found
        if is_batched(policy) and not is_batched(chosen) and check.has_fixed_noise(spare):
            caveats.append(_SAME_NOISE)
    else:
        safe = _safe(spare)
        match = _joined([run(clone(safe), storms=[storm]) for storm in storms])
        caveats += check.what_is_shared(safe, match)
    is_pooling |= POOLS in caveats
    return replace(match, caveats=tuple(dict.fromkeys(caveats)), pools_observations=is_pooling)


def independent(policy: Policy, task: Task, split: str = "test", *, seed: int = 0) -> Policy:
    """Give a policy whose clones `play` keeps apart, or refuse. Call it once, before many plays.

    Only copies of `policy` are played. An `act_batch` that draws random numbers stays batched: its
    games are independent, though what each draws depends on its place in the batch.
    """
    if all(map(is_ours, members_of(policy))):
        return policy
    policy, storms = as_in_plain_loop(policy, task), range(_TRIAL_GAMES)

    def disturb(step: int, _seen: Observations, _rewards: Floats | None, actions: Floats) -> None:
        """Make the other games differ from the last, also where nothing is random."""
        actions[:-1] = np.random.default_rng(step).random(actions[:-1].shape) * task.max_effort

    def run(candidate: Policy) -> Match:
        return play(clone(candidate), task, split, storms, seed=seed, deviation=disturb)

    check, caveats = _Check(task, split, storms, seed, _TRIAL_GAMES), caveats_of(policy)
    found = check.choose(policy, _thorough(policy), run, lambda _: -1)
    chosen = found[0] if found else _safe(policy)
    if not found and check.what_is_shared(chosen, run(chosen)) != [UNREPEATABLE]:
        raise InputError(
            "This measure plays copies of a policy side by side, and this one's share memory "
            "that cannot be copied: in a file, a library, a cache, or an object whose __deepcopy__ "
            "shares it. Set all memory on `self` in `reset(briefing)`."
        )
    for caveat in dict.fromkeys([*caveats, *[UNREPEATABLE] * (not found)]):
        warnings.warn(caveat, CaveatWarning, stacklevel=4)
    return chosen


@dataclass(frozen=True)
class _Check:
    """`batch` is how many times over a batched policy is shown an episode that it plays alone."""

    task: Task
    split: str
    storms: Sequence[int]
    seed: int
    batch: int

    def choose(
        self,
        policy: Policy,
        spare: Policy,
        run: Callable[[Policy], Match],
        pick: Callable[[Match], int],
    ) -> tuple[Policy, Match] | None:
        """Find the quickest form of a policy that passes, if any.

        `spare` is a thorough copy that has not played, and `pick` names a game to check.
        """
        with suppress(Exception):  # copies that share memory may trip each other
            if self._passes(spare, match := run(policy), pick(match)):
                return policy, match
        with suppress(Exception):  # a fault of the policy's own comes back in the caller's play
            if self._passes(safe := _safe(spare), match := run(clone(safe)), pick(match)):
                return safe, match
        return None

    def what_is_shared(self, policy: Policy, match: Match) -> list[str]:
        """Give any caveat that remains once a policy plays its episodes in turn."""
        game = int(match.episodes.total_cost.argmax())
        _, once, again = (self._replay(policy, match, game) for _ in range(3))
        if not agree(once, again):
            return [UNREPEATABLE]
        if self._pools(policy, match, game, once):
            return [POOLS]
        return [] if agree(once, match.episodes[game].actions) else [REMEMBERS]

    def has_fixed_noise(self, policy: Policy) -> bool:
        """Whether like games of a batch get unlike actions, and the seed does not change them."""
        twice = partial(play, task=self.task, split=self.split, storms=[self.storms[0]] * 2)
        one, other = (twice(clone(policy), seed=seed).sent for seed in (0, 1))
        return agree(one, other) and not agree(*one)

    def _passes(self, spare: Policy, match: Match, game: int) -> bool:
        played, last = match.episodes.actions, len(self.storms) - 1
        games = {last, game % (last + 1)}
        if not all(agree(self._replay(spare, match, g), played[g]) for g in games):
            return False
        return not self._pools(spare, match, game, played[game])

    def _pools(self, policy: Policy, match: Match, game: int, usual: Floats) -> bool:
        replay = partial(self._replay, policy, match, game)
        return pools(replay, usual, lone_agents(policy, self.task))

    def _replay(self, policy: Policy, match: Match, game: int, only: str | None = None) -> Floats:
        players, storm = assign(clone(policy), self.task), self.storms[game]
        repeat, episode = self.batch * is_batched(policy), {"split": self.split, "storm": storm}
        seeds = [seed_from(self.seed, 0 if repeat else storm, p) for p in range(len(players))]
        with borrowed_globals(self.seed):
            actions = match.episodes[game].actions
            return plain_loop(players, episode, seeds, actions, only=only, repeat=repeat)


def _is_plain_loop(policy: Policy, task: Task, storms: Sequence[int]) -> bool:
    """Whether one object acts in one episode, and is reset for it or is meant to be changed."""
    members = [m.policy if isinstance(m, Isolated) else m for m in members_of(policy)]
    is_one_copy = len(storms) == 1 and not is_decentralised(policy, task)
    return (
        is_one_copy
        and not is_batched(policy)
        and all(is_ours(member) or hasattr(member, "reset") or learns(member) for member in members)
    )


def _thorough(policy: Policy, **way: Any) -> Policy:
    return with_members(policy, lambda m: clone(m) if is_ours(m) else m.copy(thorough=True, **way))


def _safe(policy: Policy) -> Policy:
    return _thorough(policy, one_game_a_call=True, seeds_globals=True)


def _joined(matches: list[Match]) -> Match:
    parts: list[Any] = [[getattr(m.episodes, f.name) for m in matches] for f in fields(Episode)]
    parts = [None if part[0] is None else np.concatenate(part) for part in parts]
    seconds = float(np.mean([match.decision_seconds for match in matches]))
    return Match(Episode(*parts), seconds, np.concatenate([match.sent for match in matches]))
