"""Run the paper's actor-critic on a hurricane, print the headline figures and save two plots."""

import argparse
import sys
from pathlib import Path

import cps_bench
import cps_env
from cps_bench.study import learning_run
from cps_bench.study.figures import efforts_figure, states_figure
from cps_bench.study.runs import paper_fear_reduction
from cps_env.plotting import save_figure
from cps_env.scenarios.text import printable


def main(scenario: str, out: Path) -> None:
    run = learning_run("harvey", scenario=scenario)  # the paper's settings, on any scenario
    result, name = run.result, printable(Path(scenario).stem)
    probing = cps_bench.evaluate("probing-only", run.task)
    print(f"nzs on {name}, {run.task.horizon} days")
    print(f"  mean fear       {result.mean_fear:.3f}")
    print(f"  fear reduction  {result.fear_reduction:.1f}% against no control on the same plant")
    print(f"                  {paper_fear_reduction(result):.1f}% against the paper's baseline")
    print(f"                  {probing.fear_reduction:.1f}% by the probing alone, with no learning")
    print(f"  effort          {result.effort:.3f}")
    print(f"  total cost      {result.total_cost:.2f}")
    for kind, draw in (("states", states_figure), ("efforts", efforts_figure)):
        (path,) = save_figure(draw(run, f"{name}: {kind}"), out / f"{name}-{kind}")
        print(f"Saved {printable(path)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="harvey", help="harvey, irma or a scenario file")
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for the plots")
    try:
        main(**vars(parser.parse_args()))
    except cps_env.CpsError as error:
        sys.exit(f"Error: {error}")
