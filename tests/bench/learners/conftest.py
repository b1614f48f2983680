import pytest

from cps_bench.learners import store
from cps_bench.learners.learners import LEARNERS, ReferenceLearner
from leaderboards import leaderboard


@pytest.fixture
def benchmark_command(tmp_path, monkeypatch):
    """Run `cps-bench benchmark --json` in an empty folder, where nothing is shipped."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(store, "SHIPPED", tmp_path / "shipped")

    def run(*flags, task="harvey", budgets=(100,), seeds=1, search="never"):
        grid = ["--task", task, "--seeds", seeds] if task else []
        grid += [word for budget in budgets if task for word in ("--budget", budget)]
        return leaderboard("--json", "--exploitability", search, *grid, *flags, command="benchmark")

    return run


@pytest.fixture
def as_reference(monkeypatch):
    """Make a function a reference learner, which is trained with no process of its own."""

    def enter(train, name="toy", extra=None, most_steps=None):
        monkeypatch.setitem(LEARNERS, name, ReferenceLearner(train, extra, most_steps))
        return "--learner", name

    return enter
