"""Save a picture of the shipped `apg` team on `relay`, as in the README."""

import argparse

from matplotlib.image import imsave

import cps_agents
import cps_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", default="episode.png")

env = cps_env.parallel_env("relay", render_mode="rgb_array")
policy = cps_agents.make("apg", env.task)
observations, _ = env.reset(seed=0)
policy.reset(cps_agents.Briefing.for_env(env))
while env.agents:
    observations, *_ = env.step(policy.act(observations))
imsave(parser.parse_args().out, env.render())
