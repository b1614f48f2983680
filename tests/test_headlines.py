"""Each figure in the README is worked out here from what is shipped, and looked for in its text."""

import re
import runpy
from pathlib import Path
from statistics import fmean

import pytest

import cps_bench
from cps_agents.learned.references import stored_reference
from cps_agents.learned.shipped import shipped_policy, shipped_seeds
from cps_env import load_task

ROOT = Path(__file__).parents[1]
MILLION = 1_000_000


def assert_says(claim):
    """Links and line breaks make no difference."""
    text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", (ROOT / "README.md").read_text("utf-8"))
    if claim not in " ".join(text.split()):
        pytest.fail(f"The README should say: {claim}")


def span(values, style=".2f"):
    return f"{min(values):{style}} to {max(values):{style}}"


@pytest.fixture(scope="module")
def drawing():
    return runpy.run_path(str(ROOT / "scripts/draw_overview.py"))


@pytest.fixture(scope="module")
def report(drawing):
    return drawing["shipped_report"]()


def test_small_budgets(report):
    def skills(learner, budget):
        return span([task.curves[learner][budget].value for task in report.tasks])

    assert_says("On `{}`, `{}` and `{}`, our".format(*(task.name for task in report.tasks)))
    assert_says(
        f"`mappo` averages {skills('mappo', MILLION)} after a million steps, but "
        f"{skills('mappo', 10_000)} after 10,000. It replays each episode. `mappo-textbook` does "
        f"not, and averages {skills('mappo-textbook', MILLION)} after a million."
    )
    rows = [point.row for task in report.tasks for point in task.points]
    assert all(row.replayed_episodes for row in rows if row.learner == "mappo")
    assert not any(row.replayed_episodes for row in rows if row.learner == "mappo-textbook")


def test_the_highest_rungs(report):
    highest = []
    for ladder in report.ladders:
        (climb,) = (c for c in ladder.climbs if (c.learner, c.budget) == ("mappo", MILLION))
        above = [point.value for rung, point in climb.points.items() if rung > climb.highest_rung]
        assert max(above) < 0.5
        highest.append(f"`{ladder.name}-{climb.highest_rung}`")
    assert_says(f"million steps, `mappo` averages 0.5 or more only up to {' and '.join(highest)}.")


def test_the_figure_has_every_shipped_mean_of_its_learners(drawing, report):
    lines = [line for axes in drawing["overview"](report).axes for line in axes.lines]
    drawn = {float(y) for line in lines for y in line.get_ydata()}
    assert {point.value for task in report.all_tasks for point in task.points} <= drawn


def test_selfish_agents():
    def skills(task):
        teams = (shipped_policy("ippo-rnn", task, seed) for seed in shipped_seeds("ippo-rnn", task))
        return [cps_bench.evaluate(team, task).skill for team in teams]

    relay, crews = (skills(load_task(name)) for name in ("relay", "crews"))
    assert_says(
        f"`ippo-rnn` teams average {fmean(relay):.2f} on `relay` and {fmean(crews):.2f} on "
        f"`crews`. Their best seed reaches {max(relay + crews):.2f}."
    )


def test_the_ablations():
    def skill(team, task):
        return f"{cps_bench.evaluate(stored_reference(load_task(task), team), task).skill:.2f}"

    assert_says(
        f"without memory reach {skill('memoryless', 'warning')} on `warning`, "
        f"and without messages {skill('without-messages', 'relay')} on `relay`."
    )


def test_the_papers_actor_critic():
    names = "nzs", "probing-only", "nzs-model-free"
    nzs, probing, variant = (cps_bench.evaluate(name, "harvey") for name in names)
    gain = max(cps_bench.exploitability("nzs", "harvey", frozen=False).values())
    assert_says(
        f"`nzs` cuts fear by {nzs.fear_reduction:.0f}%, and its probing signal alone by "
        f"{probing.fear_reduction:.0f}%. It scores {nzs.score:.2f}, and one agency could save "
        f"{gain:.0%} of its cost by deviating. Our variant `nzs-model-free` scores "
        f"{variant.score:.2f}."
    )


def test_the_easy_tasks():
    def saving(task):
        names = "open-loop", "blind", "reference"
        idle, blind, best = (cps_bench.evaluate(name, task).total_cost for name in names)
        return (idle - blind) / (idle - best)

    savings = [saving(task) for task in ("storms", "fog", "region")]
    assert_says(f"observes nothing gets {span(savings, '.0%')} of the reference team's saving.")


def test_speed_is_that_of_the_table():
    def rate(ours):
        """Give the first rate in the first row for `ours`."""
        row = rf"^\| {ours} \|.*?\| ([\d.]+ million|[\d,]+,000) \|"
        return re.search(row, (ROOT / "docs/speed.md").read_text("utf-8"), re.M)[1]

    assert_says(
        f"`harvey` takes {rate('`parallel_env`')} steps a second through PettingZoo, "
        f"and {rate('batch, float64')} in a batch."
    )
