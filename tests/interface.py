"""What a release offers to programs, as plain data.

`python tests/interface.py FOLDER` records it. Do that once for each release, into a new folder of
tests/samples/ that is named for its commit; tests/released/ then holds every later release to it.
"""

import contextlib
import inspect
import io
import json
import re
import sys
from importlib import import_module
from pathlib import Path

import gymnasium
import numpy as np
import typer.main
from pydantic import BaseModel

import cps_agents
import cps_bench
import cps_env
from cps_bench import study
from cps_bench.cli import build_app, main
from doc_blocks import with_commands

ROOT = Path(__file__).parents[1]
PACKAGES = ("cps_env", "cps_agents", "cps_bench", "cps_bench.study")
INHERITED = {*dir(BaseModel), *dir(Exception)}
VARIANTS = {
    "a storm trait": ("storms", {"scenario": {"usual": {"depth": (0.1, 0.3)}}}),
    "an ood trait and a length": ("storms", {"scenario": {"steps": 9, "ood": {"onset": (1, 2)}}}),
    "everything": ("region", {"fog": {"lag": 1}, "budget": 20.0, "delay": 2, "clock": True}),
    "edges": ("region", {"edges": [(0, 1), (1, 2), (4, 5)], "spread": {"lag": 2}, "window": 2}),
    "costs": ("irma", {"cost_weights": {"ems_ems": 3.0}, "signals": "state", "drivers": "exact"}),
}


def parameters(function):
    """Give each parameter's name, kind and default. A default that is no plain value is "..."."""

    def default(value):
        if value is inspect.Parameter.empty:
            return None
        return repr(value) if isinstance(value, str | float | int | tuple | None) else "..."

    if inspect.isclass(function) and issubclass(function, BaseModel):
        function.model_rebuild()  # until its first use it would show only **data
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's class
        return None
    return [[p.name, p.kind.name, default(p.default)] for p in found if p.name != "self"]


def members(value):
    """Give the public attributes of an object or a class, with the parameters of our methods."""
    kind = value if isinstance(value, type) else type(value)

    def signature(name):
        method = getattr(kind, name, None)
        is_method = inspect.isroutine(method) and callable(method)  # a cached property is none
        is_ours = is_method and str(method.__module__).startswith("cps_")
        return parameters(method) if is_ours else None

    def is_offered(name):
        owner = next((base for base in kind.__mro__ if name in vars(base)), kind)
        return name[0] != "_" and name not in INHERITED and owner.__module__.startswith("cps_")

    return {name: signature(name) for name in dir(value) if is_offered(name)}


def exports():
    def describe(value):
        if not callable(value):
            return {"items": list(value)} if isinstance(value, tuple) else {}
        # Users get a Model from an environment: its constructor takes our private arrays.
        signature = None if value is cps_env.Model else parameters(value)
        return {
            "parameters": signature,
            "members": members(value) if inspect.isclass(value) else {},
        }

    modules = {package: import_module(package) for package in PACKAGES}
    return {
        f"{package}.{name}": describe(getattr(module, name))
        for package, module in modules.items()
        for name in module.__all__
    }


def returned_objects():
    env, run = cps_env.parallel_env(), study.learning_run()
    result, fit = cps_bench.evaluate("proportional"), cps_env.calibrate("harvey")
    objects = {
        "parallel_env": env,
        "env": cps_env.env(),
        "batch_env": cps_env.batch_env(),
        "gymnasium.make": gymnasium.make("cps/Harvey-v0").unwrapped,
        "gymnasium.make_vec": gymnasium.make_vec("cps/Harvey-v0", 2),
        "load_task": env.task,
        "load_scenario": env.task.scenario,
        "model.episode": env.model.episode,
        "calibrate": fit,
        "calibrate.predictions": fit.predictions[0],
        "evaluate": result,
        "evaluate.episodes": result.episodes,
        "exploitability": cps_bench.exploitability("proportional"),
        "optimum": cps_bench.optimum(),
        "nash": cps_bench.nash(),
        "mix": cps_agents.mix("proportional", task="harvey"),
        "load_policy": cps_agents.load_policy(ROOT / "tests/samples/policy_v1.json"),
        "learning_run": run,
        "learning_run.controller": run.controller,
        "deviation_test": study.deviation_test(run, draws=1),
        "excitation": study.excitation(run),
    }
    return {name: members(value) for name, value in objects.items()}


def commands():
    def describe(option):
        default = None if option.default is None else str(option.default)
        return {"default": default, "multiple": option.multiple, "required": option.required}

    found = typer.main.get_command(build_app([])).commands
    return {
        name: {flag: describe(p) for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        for name, command in found.items()
    }


def json_keys():
    out, words = io.StringIO(), "leaderboard --task harvey --only --agent constant --json --jobs 1"
    with contextlib.redirect_stdout(out), contextlib.suppress(SystemExit):
        main(words.split())
    return list(json.loads(out.getvalue())[0])


def entry_points():
    specs = (spec for spec in gymnasium.registry.values() if spec.namespace == "cps")
    return {spec.id: [spec.entry_point, spec.vector_entry_point, spec.kwargs] for spec in specs}


def trajectory(name, settings):
    """Give a task's digest and figures that depend on every step of an episode of each kind."""
    env, figures = cps_env.parallel_env(name, **settings), []
    for options in (None, {"split": "test", "storm": 3}, {"split": "ood", "storm": 200}):
        env.reset(seed=7, options=options)
        costs, seen_sum = np.zeros(len(env.agents)), 0.0
        for k in range(env.max_cycles):
            seen, rewards, *_ = env.step({a: (k + i) % 7 / 9 for i, a in enumerate(env.agents)})
            costs -= list(rewards.values())
            seen_sum += np.array(list(seen.values()), float) * (1 + k) / env.max_cycles**2
        figures.append({"costs": costs.tolist(), "observations": seen_sum.mean(axis=0).tolist()})
    return {"digest": env.task.digest, "episodes": figures}


def trajectories():
    tasks = {name: (name, {}) for name in cps_env.TASKS} | VARIANTS
    return {label: [*task, trajectory(*task)] for label, task in tasks.items()}


def programs():
    """Give each page's Python blocks, the tutorial's commands and each example's imports."""
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    patterns = dict.fromkeys(pages, r"(?s)^```python\n(.*?)^```")
    patterns |= dict.fromkeys(sorted(ROOT.glob("examples/*.py")), r"^(?:from|import) cps_.*\n")
    found = {
        p.name: re.findall(pattern, p.read_text("utf-8"), re.M) for p, pattern in patterns.items()
    }
    found["tutorial.md"] = with_commands((ROOT / "docs/tutorial.md").read_text("utf-8"))
    return {name: pieces for name, pieces in found.items() if pieces}


PARTS = (exports, returned_objects, commands, json_keys, entry_points, trajectories, programs)

if __name__ == "__main__":
    for part in PARTS:
        content = part()
        if isinstance(content, dict):
            lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
            text = "{\n" + ",\n".join(lines) + "\n}"
        else:
            text = json.dumps(content)
        Path(sys.argv[1], f"{part.__name__}.json").write_text(text + "\n", "utf-8")
