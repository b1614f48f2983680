"""The user's own loop over `parallel_env`, and a way to play a policy that agrees with it.

That loop has one object play episode after episode, and shows it every agent's observation. The
evaluator uses batches, and a copy for each episode and each lone agent. Here both play a few
training episodes, and only their actions are compared.

A policy that needs all agents in its dict or briefing, as when it finds networks by position, is
played as one copy for all, with no caveat, once no action has proved to depend on what another
agent sees. One that keeps memory from episode to episode is left as the user passed it, unless it
has `observe` or `frozen`.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from cps_agents.batched import row_of
from cps_agents.controller import (
    Briefing,
    Policy,
    access_of,
    is_batched,
    is_decentralised,
    is_defined_here,
    learns,
)
from cps_agents.copying import Isolated, borrowed_globals
from cps_agents.players import Player
from cps_env.engine.spaces import action_bounds, read_actions
from cps_env.envs.parallel import ParallelGame, model_of
from cps_env.names import N_AGENCIES, Floats

_EPISODES = 3
_TOLERANCE = 1e-5
"""Single-precision networks round differently in batches of different sizes."""

REMEMBERS = (
    "This policy keeps something from one episode to the next, such as a hidden state or a random "
    "key, so a loop of your own that reuses it gives other figures. Begin each episode afresh in "
    "`reset(briefing)`, and draw random numbers from `briefing.seed`."
)
UNREPEATABLE = (
    "This policy does not repeat itself under one seed: it uses the clock, the system's entropy, "
    "or memory that cannot be copied. So it could not be checked that these are the figures of a "
    "loop of your own, or that its episodes and agents share nothing. Keep memory on `self`, and "
    "draw random numbers from `briefing.seed`."
)
_CAUSE = "one agent's action depends on what another observes"
POOLS = (
    f"This policy pools observations: {_CAUSE}. On this task each agent should decide alone, so "
    "these are the figures of a centralised policy. To say that you mean it, set `central = True`."
)
KEPT_APART = (
    f"In a loop of your own this policy pools observations: {_CAUSE}, if only through batch norm "
    "in training mode. Here each agent decided alone, as the task demands, so the figures differ "
    "from that loop's. To be scored as a centralised policy, set `central = True`."
)
_BATCH_DIFFERS = (
    "This policy's `act_batch` chooses other actions than its `act`. These figures are those of "
    "`act_batch`, so a loop of your own that calls `act` gives others."
)


def plain_loop(
    players: Sequence[Player],
    episode: dict[str, Any],
    seeds: Sequence[int],
    forced: Floats | None = None,
    *,
    only: str | None = None,
    repeat: int = 0,
    one_stream: bool = False,
) -> Floats:
    """Give what the players choose (steps, agents, 1 + width); NaN from where one of them fails.

    Args:
        players: One for all agents, or several.
        episode: The options of the reset.
        seeds: For each player's briefing.
        forced: The actions to play in place of theirs, so that a difference cannot grow.
        only: Every agent is given this one's observation and reward.
        repeat: See `Player.act`.
        one_stream: The players draw from the same random numbers in turn, as one object would.
    """
    task, policy = players[0].task, players[0].policy
    env, highs = ParallelGame(task), action_bounds(task.max_effort, task.message_width)
    seen, _ = env.reset(seed=0, options=episode)
    chosen, access = np.full((task.horizon, len(seen), len(highs)), np.nan), access_of(policy)
    played = np.zeros(chosen.shape) if forced is None else np.nan_to_num(forced)
    model = None if access == "model-free" else model_of(env, future=access == "clairvoyant")

    def shown(by_agent: dict[str, Any]) -> dict[str, Any]:
        return by_agent if only is None else dict.fromkeys(by_agent, by_agent[only])

    with suppress(Exception):  # if it also fails when it is scored, the error shows there
        for player, seed in zip(players, seeds, strict=False):
            player.reset(Briefing.for_task(task, seed, model))
        for player in players if one_stream else ():
            player.policy.draw_with(policy)
        for step, actions in enumerate(played):
            for player in players:
                own = read_actions(player.plays, player.act(shown(seen), repeat), len(highs) - 1)
                chosen[step, player.rows] = np.clip(own, 0.0, highs)
                if forced is None:
                    actions[player.rows] = own
            seen, rewards, *_ = env.step(dict(zip(task.agents, actions, strict=True)))
            for player in () if is_batched(policy) else players:
                player.observe(shown(rewards))
    return chosen


def agree(actions: Floats, others: Floats) -> bool:
    """Whether two loops chose the same, and failed at the same step if at all."""
    return np.allclose(actions, others, rtol=_TOLERANCE, atol=_TOLERANCE, equal_nan=True)


def pools(play: Callable[..., Floats], usual: Floats, lone: Sequence[str]) -> bool:
    """Whether a lone agent departs from its `usual` actions under `play(only=agent)`.

    In a region only the last community is tried.
    """
    for agent in lone[-N_AGENCIES:]:
        own = np.s_[..., row_of(agent), :]
        if not agree(play(only=agent)[own], usual[own]):
            return True
    return False


def compared(seat: Player) -> Policy:
    """Give the seat's policy, set to play as it does in the plain loop or to say why it does not.

    Only copies of it are played.
    """
    policy = seat.policy
    if not isinstance(policy, Isolated) or policy.way.caveats is not None:
        return policy  # type: ignore[no-any-return]
    trial, caveats = _Trial(seat), []
    if is_defined_here(policy.policy) and hasattr(policy.policy, "caveats"):
        caveats += policy.policy.caveats(seat.task)
    way: dict[str, Any] = {"method": "act_batch", "sees_all": True}
    truth = trial.play(way)
    if is_batched(policy) and hasattr(policy, "act"):
        by_act = trial.play(way | {"method": "act"}, truth)
        if trial.ran(truth) and trial.ran(by_act) and trial.differs(way, truth, by_act):
            caveats.append(_BATCH_DIFFERS)
    if is_decentralised(policy, seat.task):
        alone = way | {"sees_all": False}
        if not trial.ran(truth):  # it is written for one agent at a time
            way, truth = alone, trial.play(alone)
        elif trial.ran(apart := trial.play(alone, truth)) and not trial.differs(way, truth, apart):
            way = alone
        elif pools(partial(trial.play, way, truth), truth, seat.plays):
            caveats.append(KEPT_APART if trial.ran(apart) else POOLS)
            way, truth = (alone, trial.play(alone)) if trial.ran(apart) else (way, truth)
    remembers = trial.differs(way, truth[1:], trial.play(way, truth, first=1))
    caveats += [REMEMBERS] * remembers + [UNREPEATABLE] * trial.is_unrepeatable
    way |= {"pools": POOLS in caveats, "seeds_globals": trial.draws_from_globals}
    way["caveats"] = tuple(caveats)
    if remembers and not learns(policy):  # playing it would change its next evaluation
        return policy.copy(thorough=True, **way)
    return policy.played(**way)


class _Trial:
    """Plays fresh copies of a policy in the plain loop, each in a `Way` with some changes."""

    def __init__(self, seat: Player) -> None:
        self._seat, self._is_batched = seat, is_batched(seat.policy)
        self.draws_from_globals = self.is_unrepeatable = False

    def play(
        self,
        way: dict[str, Any],
        forced: Floats | None = None,
        first: int = 0,
        only: str | None = None,
    ) -> Floats:
        """Give the actions of one copy, or one set of copies, from the episode `first` on."""
        # The copies of an `act_batch` each draw for all agents. Those of an `act` draw in turn.
        copy = self._seat.policy.copy(thorough=True, seeds_globals=self._is_batched, **way)
        players, chosen = self._seat.seated(copy), []
        for number in range(first, _EPISODES):
            episode, seeds = {"split": "train", "storm": number}, [number] * len(players)
            actions = None if forced is None else forced[number]
            with borrowed_globals(number) as were_used:
                in_turn = not self._is_batched
                chosen += [
                    plain_loop(players, episode, seeds, actions, only=only, one_stream=in_turn)
                ]
                self.draws_from_globals |= were_used()
        return np.array(chosen)

    def ran(self, actions: Floats) -> bool:
        """Whether it got through its first episode."""
        return not np.isnan(actions[0, :, self._seat.rows]).any()

    def differs(self, way: dict[str, Any], truth: Floats, other: Floats) -> bool:
        """Whether `other` departs from `truth` for a reason other than chance."""
        if agree(truth, other) or self.is_unrepeatable:
            return False
        once = self.play(way)
        self.is_unrepeatable = not agree(once, self.play(way, once))
        return not self.is_unrepeatable
