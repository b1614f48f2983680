"""`cps-bench train`: train a deep-RL baseline."""

import re
import shlex
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from cps_agents.learned.neural import NeuralPolicy
from cps_bench.cli.terminal import messages, progress_bar, results
from cps_bench.training.recipes import recipe_for
from cps_env import InputError, Task, load_task
from cps_env.text import printable
from cps_env.validation import whole_number

_INTERRUPTED = 130  # the shell's status for Ctrl-C


def train(
    algorithm: Annotated[
        str, typer.Argument(help="ppo or sac (one planner), or ippo (each agency for itself).")
    ],
    task: Annotated[str, typer.Option(help="A task's name, or a .toml file.")] = "harvey",
    scenario: Annotated[
        str | None, typer.Option(help="Train on this event or file in place of the task's own.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the network and the training episodes.")] = 0,
    steps: Annotated[
        int | None, typer.Option(help="Steps of the game. Default: those of the shipped policy.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="The policy file (.json). Default: out/TASK/ALGORITHM-SEED.json."),
    ] = None,
) -> None:
    """Train a policy with Stable-Baselines3, and save it with its learning curve."""
    settings = load_task(task, **({} if scenario is None else {"scenario": scenario}))
    recipe = recipe_for(algorithm, settings, steps)
    whole_number("--seed", seed, 0, 2**32 - 1)
    out = out or _default_path(algorithm, settings, scenario, seed)
    if out.suffix.lower() != ".json" or out.is_dir():
        raise InputError(f"--out must name a .json file, not {str(out)!r}.")
    flags = {"--task": task, "--scenario": scenario, "--seed": seed, "--steps": steps}
    words = [str(word) for flag in flags.items() if flag[1] is not None for word in flag]

    import_module("cps_env.envs.sb3")  # without the extra, this says how to install it
    from cps_bench.training.running import train_policy

    # Checkpoints have a file of their own, so that a run that stops never harms a finished one.
    checkpoint = out.with_suffix(".checkpoint.json")
    saved: list[NeuralPolicy] = []

    def keep(policy: NeuralPolicy) -> None:
        policy.save(checkpoint)
        saved[:] = [policy]
        progress.update(bar, description=f"{algorithm}, cost {_last_cost(policy):.3f}")

    try:
        with progress_bar() as progress:
            bar = progress.add_task(algorithm, total=recipe.steps)
            policy = train_policy(
                algorithm,
                settings,
                recipe,
                seed,
                command=shlex.join(["cps-bench", "train", algorithm, *words]),
                on_progress=lambda done: progress.update(bar, completed=done),
                on_checkpoint=keep,
            )
    except KeyboardInterrupt:
        messages.print("Interrupted.")
        if saved:
            _report(saved[0], settings, checkpoint)
        raise typer.Exit(_INTERRUPTED) from None
    policy.save(out)
    checkpoint.unlink(missing_ok=True)
    checkpoint.with_suffix(".png").unlink(missing_ok=True)
    _report(policy, settings, out)


def _default_path(algorithm: str, task: Task, scenario: str | None, seed: int) -> Path:
    folder = task.name if scenario is None else f"{task.name}-{Path(scenario).stem}"
    return Path("out", re.sub(r"[^\w-]", "_", folder)[:100], f"{algorithm}-{seed}.json")


def _last_cost(policy: NeuralPolicy) -> float:
    return float(policy.training["curve"]["total_cost"][-1])


def _report(policy: NeuralPolicy, task: Task, path: Path) -> None:
    from cps_bench.training.curve import curve_figure  # matplotlib is slow to load
    from cps_env.plotting import save_figure

    (plot,) = save_figure(curve_figure(policy, task), path.with_suffix(""))
    results.print(
        f"Total cost {_last_cost(policy):.4f} on training episodes after "
        f"{policy.training_steps:,} steps.\nWrote {printable(path)} and {printable(plot)}.",
        soft_wrap=True,
    )
