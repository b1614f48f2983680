"""The paper's own trajectories, where this machine has them."""

import json
from pathlib import Path

import pytest

RUNS = Path(__file__).parents[2] / "shared/reference/published_runs.json"


def published_runs():
    if not RUNS.exists():
        pytest.skip("the paper's trajectories are not on this machine")
    return json.loads(RUNS.read_text())
