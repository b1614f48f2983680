"""Draw docs/wrong-model.png: scores on `harvey` as the privileged model gets worse."""

from pathlib import Path

from matplotlib.figure import Figure

import cps_bench
import cps_env
from cps_env.plotting import COLOURS, GREY, save_figure, tidy

TASK = cps_env.load_task("harvey")
MODEL_BASED = ("nzs", "lq-nash", "mpc")
MODEL_FREE = "nzs-model-free"
FACTORS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8, 16)


def wrong_gains(factor):
    return {"gains": {state: factor * gain for state, gain in TASK.gains}}


def wrong_gamma(factor):
    return {"gamma": factor * TASK.gamma}


def wrong_fit(factor):
    fear, *others = TASK.parameters.rates
    return {"parameters": TASK.parameters.replace(rates=[factor * fear, *others])}


PANELS = (
    ("All four gains", wrong_gains, FACTORS),
    ("γ", wrong_gamma, FACTORS[:6]),  # beyond twice the truth, the substeps would be unstable
    ("The fitted rate of fear", wrong_fit, FACTORS),
)


def main():
    figure = Figure((9, 3.2), layout="constrained")
    unmoved = cps_bench.evaluate(MODEL_FREE, TASK).score
    for axes, (title, belief, factors) in zip(
        figure.subplots(1, 3, sharey=True), PANELS, strict=True
    ):
        for name, colour, marker in zip(MODEL_BASED, COLOURS, "os^", strict=False):
            results = (cps_bench.evaluate(name, TASK, assumed_model=belief(f)) for f in factors)
            scores = [result.score for result in results]
            print(title, name, *(f"{score:.2f}" for score in scores))
            axes.plot(factors, scores, color=colour, marker=marker, markersize=4, label=name)
        axes.axhline(unmoved, color=GREY, linestyle="--", label=MODEL_FREE)
        axes.set(title=title, xscale="log")
        ticks = factors[::2]
        axes.set_xticks(ticks, [f"{f:g}" if f >= 1 else f"1/{1 / f:g}" for f in ticks])
        axes.minorticks_off()
        tidy(axes, "Assumed value ÷ true value", "Score" if belief is wrong_gains else "")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    save_figure(figure, Path(__file__).parents[1] / "docs" / "wrong-model")


if __name__ == "__main__":
    main()
