import numpy as np
import pytest

import cps_bench
import cps_env

pytest.importorskip("agilerl")
from agilerl.algorithms import IPPO
from agilerl.training.train_multi_agent_on_policy import train_multi_agent_on_policy
from agilerl.utils.utils import make_multi_agent_vect_envs


@pytest.mark.parametrize(("task", "levels"), [("relay", {}), ("crews", {"action_levels": 3})])
def test_ippo_trains_on_its_vector_environment_and_is_scored(task, levels):
    env = make_multi_agent_vect_envs(cps_env.parallel_env, 2, task=task, max_cycles=4, **levels)
    agents = env.possible_agents
    learner = IPPO(
        [env.single_observation_space(agent) for agent in agents],
        [env.single_action_space(agent) for agent in agents],
        agents,
        batch_size=8,
        learn_step=16,
    )
    before = [weights.detach().clone() for weights in learner.actors.parameters()]
    try:
        train_multi_agent_on_policy(
            env, task, "IPPO", [learner], max_steps=16, evo_steps=16, wb=False, verbose=False
        )
    finally:
        env.close()
    after = learner.actors.parameters()
    assert any((old != new).any() for old, new in zip(before, after, strict=True))

    class Trained:
        central = True  # `get_action` wants every agent's observation

        def act_batch(self, observations):
            actions = learner.get_action(
                dict(zip(agents, observations.swapaxes(0, 1), strict=True))
            )
            return np.stack([actions[0][agent] for agent in agents], axis=1)

    result = cps_bench.evaluate(Trained(), task, episodes=2, max_cycles=4, **levels)
    assert result.effort > 0 and np.isfinite(result.total_cost)
