"""Whatever a release offered is still there. Additions pass; removals and changes do not."""

import json
from importlib import import_module
from pathlib import Path

import pettingzoo
import pytest
from gymnasium.envs.registration import load_env_creator

import interface
from doc_blocks import run_blocks

RELEASES = sorted(p.parent for p in (Path(__file__).parents[1] / "samples").glob("*/exports.json"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def recorded(release, part):
    return json.loads((release / f"{part}.json").read_text("utf-8"))


def each(part):
    return [
        pytest.param(value, id=f"{release.name}-{key}")
        for release in RELEASES
        for key, value in recorded(release, part).items()
    ]


def accepts_every_call(old, new):
    """Whether all that could be passed to the `old` parameters means the same to the `new`."""
    if old is None:
        return True
    if new is None:
        return False
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            kept = any(other == kind for _, other, _ in new)
        elif kept := name in now:
            new_place, new_kind, new_default = now.pop(name)
            in_place = kind == "KEYWORD_ONLY" or (new_place, new_kind) == (place, kind)
            kept = in_place and default in (None, new_default)
        if not kept:
            return False
    return all(default is not None or kind.startswith("VAR_") for _, kind, default in now.values())


def assert_members_kept(owner, old, new):
    for name, signature in old.items():
        assert name in new, f"{owner}.{name} is gone"
        assert accepts_every_call(signature, new[name]), f"{owner}.{name} has changed"


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, d=0, *, e=0, c=2, **more: 0, True),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda z, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, d, c=2: 0, False),
    ],
)
def test_the_comparison_tells_additions_from_breaks(new, accepted):
    old = interface.parameters(lambda a, b=1, *, c=2: 0)
    assert accepts_every_call(old, interface.parameters(new)) is accepted


@every_release
def test_exported_names_keep_their_signatures(release):
    now = interface.exports()
    for name, old in recorded(release, "exports").items():
        assert name in now
        items = old.get("items", [])
        assert now[name].get("items", [])[: len(items)] == items, name
        assert accepts_every_call(old.get("parameters"), now[name].get("parameters")), name
        assert_members_kept(name, old.get("members", {}), now[name].get("members"))


@every_release
def test_returned_objects_keep_their_attributes(release):
    now = interface.returned_objects()
    for name, old in recorded(release, "returned_objects").items():
        assert_members_kept(name, old, now[name])


@every_release
def test_commands_keep_their_flags(release):
    now = interface.commands()
    for name, flags in recorded(release, "commands").items():
        assert {flag: now[name].get(flag) for flag in flags} == flags
        assert not any(now[name][flag]["required"] for flag in now[name].keys() - flags.keys())


@every_release
def test_json_rows_keep_their_keys(release):
    assert {*recorded(release, "json_keys")} <= {*interface.json_keys()}


@every_release
def test_entry_points_that_other_tools_have_stored_still_load(release):
    now = interface.entry_points()
    for name, (single, vector, keywords) in recorded(release, "entry_points").items():
        assert now[name] == [single, vector, keywords]
        task = load_env_creator(single)(**keywords).task
        assert load_env_creator(vector)(num_envs=2, **keywords).task == task
        assert pettingzoo.make("parallel", name).task == pettingzoo.make("aec", name).task == task
    assert callable(import_module("cps_bench.cli").main)  # installed `cps-bench` scripts name it


@pytest.mark.parametrize("record", each("trajectories"))
def test_tasks_keep_their_digests_and_trajectories(record):
    name, settings, old = record
    new = interface.trajectory(name, settings)
    assert new["digest"] == old["digest"]
    for before, after in zip(old["episodes"], new["episodes"], strict=True):
        assert after["costs"] == pytest.approx(before["costs"], rel=1e-12)
        # Observations are float32, so another processor may round one differently.
        assert after["observations"] == pytest.approx(before["observations"], abs=1e-8)


@pytest.mark.parametrize("pieces", each("programs"))
def test_the_docs_blocks_and_the_examples_imports_still_run(pieces, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_blocks(pieces, "released")
