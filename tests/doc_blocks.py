"""Running the Python blocks of a page."""

import re

import pytest

_LIBRARIES = "stable_baselines3|sb3_contrib|torch|torchrl|benchmarl|minari|supersuit|ray|jax"
_OPTIONAL = rf"^(?:import|from) ({_LIBRARIES})\b"
_COMMAND = """import shlex, cps_bench.cli
try:
    cps_bench.cli.main(shlex.split({!r}))
except SystemExit as stop:
    assert stop.code == 0
"""


def run_blocks(blocks, label):
    """Run them in order in one namespace, up to the first that needs a missing library."""
    namespace = {"__name__": "__main__"}
    for code in blocks:
        for extra in re.findall(_OPTIONAL, code, re.M):
            pytest.importorskip(extra)
        exec(compile(code, label, "exec"), namespace)


def with_commands(text):
    """Give a page's Python blocks and its `cps-bench` commands, in order, as Python."""
    pieces = []
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        pieces += [code] * (language == "python")
        pieces += [_COMMAND.format(line) for line in re.findall(r"^\$ cps-bench (.*)", code, re.M)]
    return pieces
