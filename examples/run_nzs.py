"""Run the paper's actor-critic on a hurricane, print the headline figures and save two plots."""

import argparse
import sys
from pathlib import Path

from matplotlib.figure import Figure

import cps_bench
import cps_env


def main(scenario: str, out: Path) -> None:
    task = cps_env.load_task("harvey", scenario=scenario)  # the paper's settings, on any scenario
    result, name = cps_bench.evaluate("nzs", task), Path(scenario).stem
    probing = cps_bench.evaluate("probing-only", task)
    # The paper compares with an open loop that reads the drivers every day.
    baseline = cps_bench.evaluate("open-loop", task, window=1, signals="state")
    as_published = 100 * (1 - result.mean_fear / baseline.mean_fear)
    print(f"nzs on {name!r}, {task.horizon} days")
    print(f"  mean fear       {result.mean_fear:.3f}")
    print(f"  fear reduction  {result.fear_reduction:.1f}% against no control on the same plant")
    print(f"                  {as_published:.1f}% against the paper's baseline")
    print(f"                  {probing.fear_reduction:.1f}% by the probing alone, with no learning")
    print(f"  effort          {result.effort:.3f}")
    print(f"  total cost      {result.total_cost:.2f}")

    out.mkdir(parents=True, exist_ok=True)
    episodes = {"nzs": result.episodes[0], "no control": result.open_loop[0]}
    for kind, titles, rows in (("states", cps_env.STATES, 2), ("efforts", task.agents, 1)):
        figure = Figure((12, 0.6 + 2.4 * rows), layout="constrained")
        panels = figure.subplots(rows, len(titles) // rows, sharey=True).ravel()
        for column, axes in enumerate(panels):
            for label, episode in episodes.items():
                axes.plot(getattr(episode, kind)[:, column], label=label)
            axes.set(title=titles[column], xlabel="Day")
            axes.locator_params("x", integer=True)
        panels[0].legend()
        figure.suptitle(f"{name}: {kind}", parse_math=False)
        figure.savefig(path := out / f"{name}-{kind}.png")
        print(f"Saved {str(path)!r}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="harvey", help="harvey, irma or a scenario file")
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for the plots")
    try:
        main(**vars(parser.parse_args()))
    except (cps_env.CpsError, OSError) as error:
        sys.exit(f"Error: {error}")
