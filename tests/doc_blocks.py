"""Running the Python blocks of a page."""

import re

import pytest

_LIBRARIES = "stable_baselines3|sb3_contrib|torch|torchrl|benchmarl|minari|supersuit|ray|jax"
_OPTIONAL = rf"^(?:import|from) ({_LIBRARIES})\b"


def run_blocks(blocks, label):
    """Run them in order in one namespace, up to the first that needs a missing library."""
    namespace = {"__name__": "__main__"}
    for code in blocks:
        for extra in re.findall(_OPTIONAL, code, re.M):
            pytest.importorskip(extra)
        exec(compile(code, label, "exec"), namespace)
