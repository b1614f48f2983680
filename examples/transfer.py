"""Play controllers that know only generated storms on the two real hurricanes."""

import cps_agents
import cps_bench

print(f"{'score':20}{'harvey':>8}{'irma':>8}")
for name in ("proportional-tuned", "affine-tuned", "nzs-trained", "mpc", "ppo", "sac", "ippo"):
    controller = cps_agents.make(name, "storms")
    # The gains and costs of `storms`, with the nominal parameters and no noise.
    results = [
        cps_bench.evaluate(controller, "storms", scenario=event, ensemble=(), noise=0)
        for event in ("harvey", "irma")
    ]
    print(f"{name:20}" + "".join(f"{result.score:8.3f}" for result in results))
