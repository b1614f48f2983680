"""Your own agent. Run this, or `cps-bench leaderboard --agent examples/my_agent.py:MyAgent`."""

import cps_bench
from cps_env import STATES

FEAR, EMS = STATES.index("fear"), STATES.index("ems")


class MyAgent:
    def act(self, observations):
        """Map each agent's observation to its effort, between 0 and 1."""
        return {agent: [self.effort(agent, seen)] for agent, seen in observations.items()}

    def effort(self, agent, seen):
        return seen[FEAR] if agent.startswith("comm") else 0.1 * (1 - seen[EMS])


if __name__ == "__main__":
    result = cps_bench.evaluate(MyAgent(), "harvey")
    print(f"Score {result.score:.3f}, fear down by {result.fear_reduction:.0f}%")
