"""Rows, figures over tasks and ladders, on results made to order."""

import io
import json
import tracemalloc

import numpy as np
import pytest
from rich.console import Console
from scipy import stats

from cps_bench.learners.report import build_report, print_reports, rows_json
from cps_bench.learners.report.tables import report_tables
from learner_results import results, runs

LADDERS = {"steps": ("steps-2", "steps-4", "steps-8", "steps-16")}


def cells(report, name):
    table = report_tables(report)[name]
    return [dict(zip(table.headings, (c.text for c in row), strict=True)) for row in table.rows]


def test_a_row_averages_its_seeds():
    shares = {"exploitability": {"comm_0": 0.01, "ems_0": 0.03}}
    first = runs("mine", "a", 100, [0.2], used_model=True, caveats=["It peeks."], **shares)
    report = build_report(results(runs("mine", "a", 100, [0.2, 0.5, 0.8])[:0:-1], first))
    (row,) = json.loads(rows_json([report]))
    assert row["skill_by_seed"] == pytest.approx([0.2, 0.5, 0.8])
    assert row["skill_interval"] == pytest.approx([0.5 - 0.7452, 0.5 + 0.7452], abs=1e-3)
    assert (row["skill"], row["score"]) == pytest.approx((0.5, 0.6))
    expected = {"learner": "mine", "task": "a", "budget": 100, "seeds": 3, "steps_used": 100}
    expected |= {"steps_counted": True, "used_model": True, "replayed_episodes": False}
    expected |= {"error": None, "caveats": ["It peeks."], "exploitability": 0.03}
    assert row.items() >= expected.items()
    assert cells(report, "steps")[0]["Measured at"] == "100, 1 seed"
    for table in report_tables(report).values():
        assert "Caveat for mine on a (100): It peeks." in table.notes and "Seeds" in table.headings


def test_the_table_shows_gaps_failures_and_marks():
    report = build_report(
        results(
            runs("slow", "a", 1000, [0.1], steps_counted=False, is_reference=True),
            runs("mine", "a", 1000, [0.6, 0.6]),
            runs("mine", "a", 20_000, [0.95, 0.95], replayed_episodes=True),
            runs("mine", "a", 10**6, [1.0, "It broke.", "It broke."]),
        )
    )
    assert [[*line.values()] for line in cells(report, "budgets")] == [
        ["a", "mine", "2 to 3", "0.60 (2 seeds)", "0.95 (2 seeds)", "failed", "replay (20k)"],
        ["a", "slow", "1", "0.10", "", "", "declared"],
    ]
    steps = [(line["To 0.5"], line["To 0.9"]) for line in cells(report, "steps")]
    assert steps == [("1k", "20k"), ("> 1k", "> 1k")]
    assert (report.rows[2].skill, report.rows[2].error) == (None, "Seeds 1, 2: It broke.")
    print_reports([report], Console(file=(out := io.StringIO())))
    assert "Failed: mine on a (1M): Seeds 1, 2: It broke." in out.getvalue()
    assert "speaks of one policy" in out.getvalue()


def test_a_task_without_skill_goes_by_its_score():
    report = build_report(
        results(*(runs("mine", task, 10, [0.25]) for task in "ab"), without_skill=["b"])
    )
    lines = cells(report, "budgets")
    assert [(line["Task"], line["10"]) for line in lines] == [
        ("a (skill)", "0.25"),
        ("b (score)", "0.500"),
    ]
    assert report.iqms["mine"][10].value == pytest.approx(0.375)


def over_tasks(**tables):
    groups = [
        runs(learner, f"task{task}", 10, skills)
        for learner, table in tables.items()
        for task, skills in enumerate(table)
    ]
    (aggregate,) = build_report(results(*groups)).aggregates
    return aggregate


def test_figures_over_tasks_are_those_of_their_definitions():
    x, y = np.random.default_rng(0).uniform(size=(2, 3, 5)).round(1)
    found = over_tasks(x=x, y=y, partial=x[:2])
    assert [*found.points] == ["x", "y"]
    assert found.iqm("x").value == pytest.approx(stats.trim_mean(x, 0.25, axis=None))
    shares = [share.value for share in found.profile("x", [0.25, 0.75])]
    assert shares == pytest.approx([(x > 0.25).mean(), (x > 0.75).mean()])
    wins = stats.mannwhitneyu(x, y, axis=1).statistic
    assert found.improvement("x", "y").value == pytest.approx(wins.mean() / 25)


def test_the_memory_of_a_comparison_is_linear_in_the_seeds():
    def peak(seeds):
        found = over_tasks(x=[np.linspace(0, 1, seeds)], y=[np.linspace(0, 1, seeds)])
        tracemalloc.start()
        try:
            assert found.improvement("x", "y").value == 0.5
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(80) < 5 * peak(20)


def test_tasks_weigh_the_same_whatever_their_seeds():
    found = over_tasks(x=[[0.0, 0.0], [1.0] * 6])
    assert (found.iqm("x").value, found.profile("x", [0.5])[0].value) == pytest.approx((0.5, 0.5))


def test_two_seeds_that_happen_to_win_prove_little():
    chance = over_tasks(x=[[0.6, 0.7]], y=[[0.4, 0.5]]).improvement("x", "y")
    assert (chance.value, chance.interval) == (1, (0, 1))


def test_a_learner_holds_the_rungs_below_its_first_fall():
    def climb(learner, budget, skills):
        rungs = zip(LADDERS["steps"], skills, strict=True)
        return [
            run for rung, s in rungs if s is not None for run in runs(learner, rung, budget, [s])
        ]

    report = build_report(
        results(
            climb("dips", 10, [0.9, 0.9, 0.9, 0.9]),
            climb("dips", 100, [0.9, 0.51, 0.4, 0.9]),
            climb("dips", 1000, [None, None, 0.9, None]),
            climb("breaks", 100, [0.9, "It broke.", 0.9, 0.9]),
            climb("falls", 100, [0.1, 0.9, None, None]),
            runs("dips", "plain", 100, [0.5]),
        ),
        LADDERS,
    )
    keys = "Learner", "Highest rung", "Budget", "Rungs run"
    assert [[line[key] for key in keys] for line in cells(report, "ladders")] == [
        ["dips", "4", "100", "4 of 4"],
        ["breaks", "2", "100", "4 of 4"],
        ["falls", "none", "100", "2 of 4"],
    ]
    assert [line["Task"] for line in cells(report, "budgets")] == ["plain"]
    assert len(cells(report, "ladder-steps")) == 5 and len(report.rows) == 16


def test_a_lone_rung_is_also_shown_as_a_task():
    report = build_report(results(runs("mine", "steps-4", 10, [0.6])), LADDERS)
    assert {"budgets", "ladders"} <= {*report_tables(report)}
