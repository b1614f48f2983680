"""Folders from other releases, other processors and other commands make one board."""

import shutil
from itertools import permutations

import numpy as np
import pytest

from cps_bench.leaderboard.results.format import read_run, write_run
from cps_bench.leaderboard.results.store import Store
from cps_bench.runs.fields import SCORING_REVISION
from leaderboards import QUICK, SAMPLE, leaderboard, merged, untimed, write_result

RELEASED = SAMPLE.parent / "results_0952c3b"
"""What that release wrote for `--task commons --only` with nash, sac and MINE."""
MINE = "def policy(observations):\n    return {agent: [0.25] for agent in observations}\n"
NOW = {"scoring_revision": SCORING_REVISION}


def names(call):
    return sorted(row["controller"] for row in call.rows)


def exploitable(share):
    return dict.fromkeys(read_run(SAMPLE).costs, share)


def test_the_first_releases_folder_opens_and_is_marked():
    call = merged(RELEASED)
    assert call["sac"]["score"] == pytest.approx(0.2666, abs=5e-5)
    assert call["mine.py:policy"]["exploitability"] == pytest.approx(0.2747, abs=5e-5)
    assert call["nash"]["scoring_revision"] == 1
    assert "earlier release: sac, nash, mine.py:policy." in leaderboard("--merge", RELEASED).out


def test_this_releases_rows_replace_the_first_releases(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_bytes(MINE.encode())
    shutil.copytree(RELEASED, tmp_path / "new" / "runs")
    flags = "--task", "commons", "--only", "--exploitability", "never", "--json"
    fresh = leaderboard(*flags, "--out", "new", agents=["nash", "sac", "mine.py:policy"])
    assert {row["scoring_revision"] for row in fresh.rows} == {SCORING_REVISION}
    alone = merged("new")
    assert names(alone) == ["mine.py:policy", "nash", "optimum", "sac"]
    for folders in permutations([RELEASED, "new"]):
        both = merged(*folders)
        assert both.rows == alone.rows
        assert both["sac"]["exploitability"] is None  # and not the old figure


def test_a_corrected_figure_wins_whatever_the_order(tmp_path):
    for name, source in (("nash", {}), ("mine", {"source_hash": "a" * 64})):
        write_result(tmp_path / "old", name, [0.9], exploitability=exploitable(0.0), **source)
        write_result(tmp_path / "new", name, [0.5], exploitability=exploitable(0.2), **source | NOW)
    for folders in permutations(tmp_path.iterdir()):
        figures = [(row["score"], row["exploitability"]) for row in merged(*folders).rows]
        assert figures == [pytest.approx((0.5, 0.2))] * 2


def test_another_processor_adds_no_row(tmp_path):
    """Its rounding sends a planner to another minimum, and moves a network's last digits."""
    actions = np.array(read_run(SAMPLE).actions)
    for folder, planned, drift in (("one", 0.8, 0.0), ("two", 0.7, 1e-6)):
        write_result(tmp_path / folder, "nash", [planned], **NOW)
        mine = {"source_hash": "a" * 64, "actions": actions + drift}
        write_result(tmp_path / folder, "mine", [0.5 + drift], **mine | NOW)
    boards = [merged(*folders).rows for folders in permutations(tmp_path.iterdir())]
    assert [(row["controller"], row["rank"]) for row in boards[0]] == [("nash", 1), ("mine", 2)]
    assert boards[0] == boards[1]


@pytest.mark.parametrize(
    "other",
    [
        {"actions": np.array(read_run(SAMPLE).actions) + 0.1},
        {"exploitability": exploitable(0.9)},
        {"access": "clairvoyant"},
    ],
)
def test_one_code_with_other_weights_keeps_its_row_at_the_same_cost(tmp_path, other):
    write_result(tmp_path / "one", "mine", [0.5], source_hash="a" * 64)
    write_result(tmp_path / "two", "mine", [0.5], source_hash="a" * 64, **other)
    assert names(merged(tmp_path)) == ["mine #aaaaaa", "mine #aaaaaa-2"]


def test_a_namesake_has_one_name_on_every_task(tmp_path):
    for folder, task, score in (("one", "a", 0.1), ("two", "a", 0.9), ("two", "b", 0.9)):
        write_result(tmp_path / folder, "mine", [score], {"name": task}, source_hash="a" * 64)
    good = {row["controller"] for row in merged(tmp_path).rows if row["score"] > 0.5}
    assert good == {"mine #aaaaaa-2"}


def test_a_users_controller_does_not_pass_for_a_reference_one(tmp_path):
    write_result(tmp_path / "one", "later", [0.9], source_hash="a" * 64)
    write_result(tmp_path / "two", "later", [0.5], **NOW)
    assert names(merged(tmp_path)) == ["later", "later #aaaaaa"]


def test_two_commands_on_one_folder_leave_one_file(tmp_path):
    first, second = Store(tmp_path, pytest.fail), Store(tmp_path, pytest.fail)
    first.keep(read_run(SAMPLE))
    second.keep(latest := read_run(SAMPLE).replace(effort=1.0))
    assert [read_run(path) for path in tmp_path.glob("runs/*")] == [latest]


def test_a_twin_from_the_first_release_is_passed_over_and_then_set_aside(tmp_path):
    flags = *QUICK, "--json", "--out", tmp_path, "--agent", "constant"
    leaderboard(*flags)
    before, (path,) = merged(tmp_path).rows, tmp_path.glob("runs/*constant*")
    twin = path.with_name(path.name.replace(".run.json", "-2.run.json"))
    write_run(twin, read_run(path).replace(episode_costs=[12.0], actions=[[0.0]]))
    call = merged(tmp_path)
    assert (call.rows, twin.name in call.err) == (before, True)
    leaderboard(*flags)
    call = merged(tmp_path)
    assert (call.rows, call.err) == (before, "")
    assert read_run(twin.with_name(f"{twin.name}.superseded")).episode_costs == (12.0,)


def test_seeds_that_a_row_has_lost_make_no_row(tmp_path):
    store, run = Store(tmp_path, pytest.fail), read_run(SAMPLE).replace(source_hash="a" * 64)
    for seeds in ([None], [0, 1, 2], [0, 1], [None]):
        for seed in seeds:
            store.keep(run.replace(training_seed=seed, training_seeds=seeds))
        (row,) = merged(tmp_path).rows
        assert row["training_seeds"] == [seed for seed in seeds if seed is not None]


def test_merging_the_folder_that_is_being_written_shows_no_replaced_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = *QUICK, "--json", "--out", "out", "--agent", "mine.py:policy"
    (tmp_path / "mine.py").write_text(MINE)
    leaderboard(*flags)
    (tmp_path / "mine.py").write_text(MINE.replace("0.25", "0"))
    call = leaderboard(*flags, "--merge", "out")
    assert (names(call), call["mine.py:policy"]["score"]) == (["mine.py:policy", "optimum"], 0)
    assert untimed(call.rows) == untimed(merged("out").rows)
