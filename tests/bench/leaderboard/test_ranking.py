"""Intervals, ties, merging and the overall rank, on results made to order."""

import shutil

import numpy as np
import pytest
from scipy import stats

from cps_bench.bootstrap import estimate
from leaderboards import leaderboard, merged, write_result

STORMS = np.random.default_rng(0).uniform(0.1, 0.8, 40)


def test_intervals_agree_with_scipys_bootstrap():
    scores = STORMS + np.array([[-0.1], [0.0], [0.02], [0.05], [0.15]])
    statistics = np.mean, lambda table: stats.trim_mean(table.ravel(), 0.25)
    for ours, statistic in zip(estimate(scores, 0), statistics, strict=True):
        theirs = stats.bootstrap(
            (np.arange(5), np.arange(40)),
            lambda seeds, episodes, of=statistic: of(scores[np.ix_(seeds, episodes)]),
            method="percentile",
            n_resamples=2000,
            rng=1,
        )
        assert ours.value == pytest.approx(statistic(scores))
        assert ours.interval == pytest.approx(tuple(theirs.confidence_interval), abs=0.01)


def test_the_interquartile_mean_ignores_outliers():
    mean, middle = estimate(np.array([[-100.0, 0.4, 0.6, 0.9]]), 0)
    assert (mean.value, middle.value) == pytest.approx((-24.525, 0.5))


def test_pairing_finds_a_small_steady_lead_and_calls_noise_a_tie(tmp_path):
    write_result(tmp_path, "base", STORMS)
    write_result(tmp_path, "steady", STORMS + 0.002)
    write_result(tmp_path, "noisy", STORMS[::-1] + 0.01)
    call = merged(tmp_path)
    assert [(row["controller"], row["rank"], row["tied_with"]) for row in call.rows] == [
        ("noisy", 1, ["steady", "base"]),
        ("steady", 1, ["noisy"]),
        ("base", 2, ["noisy"]),
    ]
    assert call["base"]["score_interval"][1] > call["steady"]["score"]


def test_training_seeds_give_an_interval_where_episodes_do_not(tmp_path):
    for seed, score in enumerate([0.5, 0.7, 0.9]):
        write_result(tmp_path, "learner", [score], training_seed=seed, training_seeds=[0, 1, 2])
    write_result(tmp_path, "rule", [0.65])
    call = merged(tmp_path)
    assert call["learner"]["score_by_seed"] == pytest.approx([0.5, 0.7, 0.9])
    assert call["learner"]["score_interval"] == pytest.approx([0.5, 0.9])
    assert (call["rule"]["score_interval"], call["rule"]["tied_with"]) == (None, ["learner"])


def test_all_rows_are_scored_against_the_lowest_cost_that_any_run_found(tmp_path):
    write_result(tmp_path / "one", "optimum", [1.0, 1.0])
    write_result(tmp_path / "two", "lucky", [1.25, 0.5], optimum_costs=[7.5, 10.0])
    call = merged(tmp_path / "one", tmp_path / "two")
    assert call["optimum"]["score"] == pytest.approx((0.8 + 1.0) / 2)
    assert call["lucky"]["score"] == pytest.approx((1.0 + 0.5) / 2)
    assert "found a lower cost" in leaderboard("--merge", tmp_path).out


def test_an_episode_with_no_score_is_left_out(tmp_path):
    write_result(tmp_path, "a", [0.25, 0.0, 0.75], optimum_costs=[10.0, 20.0, 10.0])
    (row,) = merged(tmp_path).rows
    assert (row["score"], row["score_by_seed"], row["score_interval"]) == (0.5, [0.5], [0.25, 0.75])


def test_merging_drops_repeats_and_keeps_namesakes_apart(tmp_path):
    for person, mark, score in (("one", "a", 0.5), ("two", "b", 0.6)):
        write_result(tmp_path / person, "proportional", [0.9])
        write_result(tmp_path / person, "mine", [score], source_hash=mark * 64)
    shutil.copytree(tmp_path / "one", tmp_path / "copy")
    names = [row["controller"] for row in merged(tmp_path).rows]
    assert names == ["proportional", "mine #bbbbbb", "mine #aaaaaa"]


@pytest.mark.parametrize("other", [{"version": 1}, {"hash": "f" * 64}, {"split": "ood"}])
def test_different_versions_or_episodes_are_never_ranked_together(tmp_path, other):
    write_result(tmp_path, "good", [0.9])
    write_result(tmp_path, "poor", [0.1], task=other)
    rows = merged(tmp_path).rows
    assert [row["rank"] for row in rows] == [1, 1]
    assert {row["overall_rank"] for row in rows} == {1, None}


def test_the_overall_rank_is_by_mean_rank_and_needs_every_task(tmp_path):
    scores = {"a": (0.9, 0.9, -5.0), "b": (0.8, 0.8, 0.8), "c": (0.1, 0.1, 0.1), "d": (0.0,)}
    for name, own in scores.items():
        for task, score in enumerate(own):
            write_result(tmp_path, name, [score], task={"name": f"task{task}"})
    ranks = {row["controller"]: row["overall_rank"] for row in merged(tmp_path).rows}
    assert ranks == {"a": 1, "b": 1, "c": 3, "d": None}
