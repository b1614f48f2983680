"""The shipped `mappo` and `ippo-rnn`: their test figures, and the plot of their learning curves.

`python benchmarks/baselines.py` prints a table, and redraws the picture of docs/training.md.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

import cps_agents
import cps_bench
import cps_env
from cps_agents.learned.shipped import RECURRENT_ALGORITHMS
from cps_agents.registry import training_seeds
from cps_agents.solvers.tuning import training_storms
from cps_bench.bootstrap import estimate_mean
from cps_bench.scoring.skill import Scale
from cps_bench.training.gradients.design import HELD_OUT
from cps_env.plotting import COLOURS, GREY, save_figure, tidy

TASKS = ("warning", "relay", "crews", "storms", "fog")
PICTURE = Path(__file__).parents[1] / "docs" / "learning-curves"


def teams(name: str, task: cps_env.Task) -> list[cps_agents.Controller]:
    return [cps_agents.make(name, task, seed) for seed in training_seeds(name, task)]


def cell(value: float, interval: tuple[float, float], digits: int) -> str:
    return "{:.{n}f} [{:.{n}f}, {:.{n}f}]".format(value, *interval, n=digits).replace("-", "−")


def print_rows(task: cps_env.Task) -> None:
    results = {
        name: [cps_bench.evaluate(team, task) for team in teams(name, task)]
        for name in ("blind", "apg", *RECURRENT_ALGORITHMS)
    }
    costs = {name: np.array([r.episodes.total_cost for r in rs]) for name, rs in results.items()}
    scale = Scale(costs["blind"][0], costs["apg"][0])
    for name, table in costs.items():
        cost = estimate_mean(table / task.communities)
        score = estimate_mean(np.array([result.scores for result in results[name]]))
        cells = [f"`{task.name}`", f"`{name}`", cell(cost.value, cost.interval, 2)]
        cells += cell(score.value, score.interval, 3), "", ""
        if name in RECURRENT_ALGORITHMS:
            skill, seeds = scale.skill(table), [scale.skill(row).value for row in table]
            spread = f"{min(seeds):.2f} to {max(seeds):.2f}".replace("-", "−")
            cells[4:] = cell(skill.value, skill.interval, 2), spread
        print(f"| {' | '.join(cells)} |")


def draw_curves(tasks: list[cps_env.Task]) -> Figure:
    figure = Figure((10.0, 5.6), layout="constrained")
    *panels, spare = figure.subplots(2, 3).ravel()
    for axes, task in zip(panels, tasks, strict=True):
        held_out = {"split": "train", "episodes": len(training_storms(task, HELD_OUT))}
        blind, apg = (
            cps_bench.evaluate(end, task, **held_out).total_cost / task.communities
            for end in ("blind", "apg")
        )
        highest = blind
        for name, colour in zip(RECURRENT_ALGORITHMS, COLOURS, strict=False):
            for team in teams(name, task):
                curve = team.training["curve"]
                costs = np.array(curve["total_cost"]) / task.communities
                axes.plot(curve["steps"], costs, color=colour, linewidth=1.0, label=name)
                highest = max(highest, costs[-1])
        axes.axhline(blind, color=GREY, linestyle="--", label="blind")
        axes.axhline(apg, color=GREY, linestyle=":", label="apg")
        room = highest - apg
        axes.set(title=task.name, ylim=(apg - 0.1 * room, highest + 0.6 * room))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        tidy(axes, "Environment steps", "Cost per community")
    lines = {line.get_label(): line for line in panels[0].lines}
    spare.legend(lines.values(), lines.keys(), loc="center", frameon=False)
    spare.set_axis_off()
    return figure


if __name__ == "__main__":
    loaded = [*map(cps_env.load_task, TASKS)]
    for one in loaded:
        print_rows(one)
    save_figure(draw_curves(loaded), PICTURE)
