"""The plot of a learning curve."""

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from cps_agents.controllers.constant import Constant
from cps_agents.learned.loading import StoredPolicy
from cps_agents.solvers.tuning import training_storms
from cps_bench.scoring.playing import play
from cps_env.plotting import COLOURS, GREY, literal, tidy
from cps_env.tasks import Task
from cps_env.text import printable


def curve_figure(policy: StoredPolicy, task: Task) -> Figure:
    """Plot the summed cost of the policy without exploration, beside that of the open loop."""
    training = policy.training
    episodes = range(training["episodes"]) if "episodes" in training else training_storms(task)
    open_loop = play(Constant(0.0), task, "train", episodes).episodes.total_cost.mean()
    figure = Figure((6.4, 4.0), layout="constrained")
    axes, curve = figure.subplots(), training["curve"]
    label = f"{training['algorithm']}, seed {training['seed']}"
    axes.plot(curve["steps"], curve["total_cost"], color=COLOURS[0], marker=".", label=label)
    axes.axhline(open_loop, color=GREY, linestyle="--", label="Open loop")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_title(literal(printable(task.id)))
    axes.legend(frameon=False)
    tidy(axes, "Environment steps", "Total cost on training episodes")
    return figure
