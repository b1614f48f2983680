"""Tasks with every setting drawn at random, for tests that hold two implementations together."""

import numpy as np

import cps_env
from cps_env.equations.cost import COST_TERMS
from cps_env.names import AGENCIES, DRIVERS, INDICATORS, SENDERS, STATES


def random_task(seed, most_substeps=10):
    rng = np.random.default_rng(seed)

    def maybe(value, otherwise=None):
        return value if rng.random() < 0.5 else otherwise

    def some(names):
        return [name for name in names if rng.random() < 0.5]

    communities, dynamics = maybe(int(rng.integers(2, 6)), 1), maybe("gated", "reference")
    pairs = [(a, b) for a in range(communities) for b in range(communities) if a != b]
    traits = ["ems_start", "power_shock", "ems_shock", "news_shock", "front_chance"]
    ranges = dict.fromkeys(some(traits), (0.1, 0.6))
    storms = {"steps": 7, "lead_in": rng.integers(0, 3), "usual": ranges, "ood": ranges}
    scenario = maybe(storms, maybe("harvey", "irma"))
    forecasts = [
        {"driver": driver, "ahead": rng.integers(1, 9), "noise": maybe(0.1, 0.0)}
        | {"agencies": some(AGENCIES) or "ems", "communities": some(range(communities))}
        for driver in some(DRIVERS)
    ]
    messages = {"width": rng.integers(1, 4), "delay": rng.integers(1, 4)}
    messages |= {"noise": maybe(0.1, 0.0), "loss": maybe(1.0, 0.0), "one_way": maybe(True, False)}
    substeps = int(rng.integers(1, most_substeps + 1))
    sight = {agency: some(INDICATORS[1:]) for agency in AGENCIES}
    sight["pending"] = maybe(True, False)
    settings = {
        "scenario": scenario,
        "drivers": maybe("exact" if isinstance(scenario, str) else None) or "finite-difference",
        "window": rng.integers(1, 4),
        "signals": maybe("state", "schedule"),
        "max_cycles": rng.integers(3, 10),
        "clock": maybe(True, False),
        "parameters": dynamics,
        "ensemble": maybe(f"{dynamics}-ensemble", ()),
        "gamma": rng.uniform(0.2, 6),
        "dt": substeps * rng.uniform(0.03, 0.1),
        "substeps": substeps,
        "noise": maybe(0.05, 0.0),
        "gains": {name: rng.uniform(0, 2) for name in ("fear", "power", "ems", "fake_news")},
        "cost_weights": {name: rng.uniform(0, 3) for name in COST_TERMS},
        "effort_weights": rng.uniform(0.1, 2, (3, 3)),
        "max_effort": rng.uniform(0.3, 2),
        "delay": rng.integers(0, 3),
        "budget": maybe(communities * rng.uniform(0.2, 2)),
        "fog": maybe(sight | {"lag": rng.integers(0, 3), "noise": maybe(0.1, 0.0)}),
        "communities": communities,
        "edges": maybe(some(some(pairs))),
        "spread": dict(zip(("fear", "fake_news", "fade"), rng.random(3), strict=True))
        | {"lag": rng.integers(0, 4)},
        "budget_agencies": some(AGENCIES) or AGENCIES,
        "budget_noise": maybe(0.1, 0.0),
        "forecasts": maybe(forecasts, ()),
        "neighbours": maybe(some(INDICATORS), ()),
        "messages": maybe(messages | {agency: some(SENDERS) for agency in AGENCIES}),
    }
    settings["region"] = None
    if isinstance(scenario, str) and communities > 1:
        power = rng.random((communities, cps_env.load_scenario(scenario).steps + 1))
        settings["region"] = maybe({"places": [*"abcde"[:communities]], "power": power})
    settings["extra_costs"] = [
        {"agency": rng.choice(AGENCIES), "state": rng.choice(STATES), "weight": rng.uniform(0, 5)}
        | {str(rng.choice(["target", "above", "below"])): rng.random()}
        for _ in range(maybe(rng.integers(1, 33), 0))
    ]
    settings["soft_clip"] = maybe(rng.uniform(1, 50))
    belief = {"parameters": maybe(maybe("gated", "reference")), "gamma": maybe(rng.uniform(0.2, 6))}
    belief["gains"] = {name: rng.uniform(0, 2) for name in some(settings["gains"])}
    settings["assumed_model"] = maybe(belief)
    settings["refine"] = maybe(rng.integers(2, 5), 1) if isinstance(scenario, str) else 1
    assert {*settings} == {*cps_env.Task.model_fields} - {"name", "version"}, "draw each setting"
    return cps_env.load_task().replace(**settings)
