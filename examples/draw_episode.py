"""Save a picture of the `reference` team's episode. By default it is the one in the README."""

import argparse

from matplotlib.image import imsave

import cps_agents
import cps_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--task", default="relay")
parser.add_argument("--silence", metavar="AGENT", help="an agent whose messages are all zero")
parser.add_argument("--out", default="episode.png")
options = parser.parse_args()

env = cps_env.parallel_env(options.task, render_mode="rgb_array")
policy = cps_agents.make("reference", env.task)
observations, _ = env.reset(seed=0)
policy.reset(cps_agents.Briefing.for_env(env))
while env.agents:
    actions = policy.act(observations)
    if options.silence:
        actions[options.silence][1:] = 0.0  # an action is an effort, and then a message
    observations, *_ = env.step(actions)
imsave(options.out, env.render())
