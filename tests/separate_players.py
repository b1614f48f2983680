"""A plain loop in which each agent has a player of its own, who is shown nothing else."""

from cps_agents import Briefing


def episode_cost(env, players, split, episode):
    seen, _ = env.reset(options={"split": split, "episode": episode})
    for player in players.values():
        player.reset(Briefing.for_env(env))
    cost = 0.0
    while env.agents:
        actions = {a: player.act({a: seen[a]})[a] for a, player in players.items()}
        seen, rewards, *_ = env.step(actions)
        cost -= sum(rewards.values())
    return cost
