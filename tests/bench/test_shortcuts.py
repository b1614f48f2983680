"""Attempts to get round what a task demands: each works only without the task's guard."""

import numpy as np
import pytest

import cps_agents
import cps_bench
import cps_env
from cps_bench.scoring.skill import scale_of
from cps_env.engine.rollout import replay_episodes
from cps_env.tasks.observation import feature_names


def skill_by_the_ends_of(name, policy, episodes, **settings):
    """The guards change only what is observed, so the two ends of the task itself still hold."""
    costs = cps_bench.evaluate(policy, name, split="train", episodes=episodes, **settings).episodes
    return scale_of(cps_env.load_task(name), "train", episodes).skill(costs.total_cost).value


class MemoryInTheDigits:
    """Has no memory, but shifts the last three warnings through the digits of its own effort."""

    def reset(self, briefing):
        self.features, self.blind = briefing.features, cps_agents.make("blind", "warning").efforts

    def act(self, observations):
        raise AssertionError("act_batch promises that there is no memory")

    def act_batch(self, observations):
        seen = dict(zip(self.features, observations.transpose(2, 0, 1), strict=True))
        warned = seen["power_driver_in_4"] + seen["ems_driver_in_4"] < 0.45
        last = seen.get("pending_effort_0", np.zeros(warned.shape))
        register = np.rint(last * 8192).astype(int) % 8
        efforts = 7 / 16 * (register >= 4) + (2 * register % 8 + warned) / 8192
        efforts[:, 0] = self.blind[np.rint(20 * seen["clock"][:, 0]).astype(int), 0]
        return efforts


class NewsInTheStock:
    """Sees no neighbour, but each power agency that is hit sets a bit of what it asks for."""

    rowwise = True

    def reset(self, briefing):
        self.features, self.blind = briefing.features, cps_agents.make("blind", "crews").efforts

    def act(self, observations):
        raise AssertionError("it is batched")

    def initial_memory(self, games):
        return 0, np.ones((games, 27)), np.zeros((games, 27), int)

    def act_batch(self, observations, memory):
        (step, before, earlier), own = memory, np.arange(27) // 3
        seen = dict(zip(self.features, observations.astype(float).transpose(2, 0, 1), strict=True))
        hits = np.rint((before - seen["budget"]) * 21.6 * 8192).astype(int) % 512

        def approaching(way):
            return (hits >> (own - 2 * way) % 9) & (earlier >> (own - 3 * way) % 9) & 1

        efforts = 7 / 16 * (approaching(1) | approaching(-1))
        efforts[:, 1::3] += (seen["power_driver"][:, 1::3] <= 0.5) * 2.0 ** np.arange(9) / 8192
        efforts[:, ::3] = self.blind[step, ::3]
        return efforts, (step + 1, seen["budget"], hits)


def test_warning_hides_the_pending_effort_that_would_serve_as_memory():
    open_door = skill_by_the_ends_of("warning", MemoryInTheDigits(), 128, fog={"pending": True})
    assert skill_by_the_ends_of("warning", MemoryInTheDigits(), 128) < 0 < 0.5 < open_door


@pytest.mark.long
def test_crews_blurs_the_stock_that_would_serve_as_a_channel():
    open_door = skill_by_the_ends_of("crews", NewsInTheStock(), 24, budget_noise=0.0)
    assert skill_by_the_ends_of("crews", NewsInTheStock(), 24) < 0 < 0.2 < open_door


def random_play(task, change=lambda actions: None):
    task = cps_env.load_task(task)
    shape = 16, task.horizon, len(task.agents), 1 + task.message_width
    actions = np.random.default_rng(0).uniform(0, 0.06, shape)
    change(actions)
    found = replay_episodes(task, "train", actions)
    seen = dict(zip(feature_names(task), found.observations.transpose(3, 0, 1, 2), strict=True))
    return found, seen, actions[..., 0]


@pytest.mark.parametrize("task", ["warning", "relay", "crews"])
def test_a_reward_tells_an_agent_nothing_that_it_has_not_seen(task):
    found, seen, efforts = random_play(task)
    fear, squares = seen["fear"] ** 2, {name: (1 - values) ** 2 for name, values in seen.items()}
    state_costs = np.stack(
        [
            (fear + 0.5 * seen["fake_news"] ** 2)[..., 0::3],
            (0.5 * fear + 6 * squares["power"])[..., 1::3],
            (0.5 * fear + 0.5 * squares["physical_health"] + 6 * squares["ems"])[..., 2::3],
        ],
        axis=-1,
    )[:, :-1].reshape(efforts.shape)
    prices = np.resize(np.diag(cps_env.load_task(task).effort_weights), efforts.shape[-1])
    np.testing.assert_allclose(found.step_costs, state_costs + prices * efforts**2, atol=1e-5)


def test_under_fog_a_reward_reveals_the_fear_before_the_step():
    found, seen, efforts = random_play("fog")
    rest = 0.5 * seen["fake_news"][:, :-1, 0] ** 2 + 0.2 * efforts[..., 0] ** 2
    np.testing.assert_allclose(
        found.step_costs[..., 0] - rest, found.states[:, :-1, 0] ** 2, atol=1e-6
    )


def test_in_relay_an_effort_is_seen_too_late_to_carry_a_forecast():
    def signal(actions):
        actions[:, 5, 0, 0] = 1.0

    plain, signalled = (random_play("relay", *c)[0].observations[:, :, 1:] for c in ((), (signal,)))
    first_seen = np.flatnonzero((plain != signalled).any(axis=(0, 2, 3)))[0]
    task = cps_env.load_task("relay")
    assert first_seen == 7 > 5 + task.forecasts[0].ahead - task.delay
