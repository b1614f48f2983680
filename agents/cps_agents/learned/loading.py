"""Opening a policy file as a controller."""

import json
from pathlib import Path

from cps_agents.controllers.actor_critic import ActorCritic
from cps_agents.controllers.actor_critic_settings import KIND
from cps_agents.learned.files import HistoryEfforts, Network, TeamNetworks, read_policy_file
from cps_agents.learned.history import HistoryRule
from cps_agents.learned.neural import NeuralPolicy
from cps_agents.learned.schedule import Schedule
from cps_agents.learned.team import NeuralTeam
from cps_env.errors import InputError
from cps_env.storage import PathLike
from cps_env.text import printable

StoredPolicy = NeuralPolicy | NeuralTeam | Schedule
_ZIP, _PICKLE = b"PK\x03\x04", b"\x80"


def load_policy(path: PathLike) -> StoredPolicy | ActorCritic:
    """Open a file that `cps-bench train` or `ActorCritic.save` wrote. Doing so runs no code.

    Args:
        path: The JSON file.

    Examples:
        >>> cps_agents.make("apg", "warning").save("team.json")
        >>> cps_bench.evaluate(cps_agents.load_policy("team.json"), "warning", episodes=16).skill
        1.0
    """
    refuse_pickle(path)
    try:
        document = json.loads(Path(path).read_bytes())
    except (OSError, ValueError, RecursionError):
        document = None  # the reader names the fault
    if not isinstance(document, dict) or document.get("format") != f"cps-env {KIND}":
        return read_policy(path)
    if (subclass := document.get("subclass")) is not None:
        raise InputError(
            f"{printable(path)} was saved by your class {subclass!r}, whose code it does not hold. "
            "Open it with that class's `load`."
        )
    return ActorCritic.load(path)


def read_policy(path: PathLike) -> StoredPolicy:
    """Open a file that holds a network, a team or a schedule."""
    refuse_pickle(path)
    content = read_policy_file(path)
    if isinstance(content, Network):
        return NeuralPolicy(content)
    if isinstance(content, HistoryEfforts):
        return HistoryRule(content)
    return NeuralTeam(content) if isinstance(content, TeamNetworks) else Schedule(content)


def refuse_pickle(path: PathLike) -> None:
    """Say what to write for a model that SB3 or torch saved. Only its first bytes are read."""
    try:
        if not Path(path).is_file():
            return
        with Path(path).open("rb") as file:
            start = file.read(len(_ZIP))
    except (OSError, ValueError):
        return  # whoever reads it next says why that cannot be done
    if not start.startswith((_ZIP, _PICKLE)):
        return
    if Path(path).suffix.lower() == ".zip":
        line = f"cps_agents.from_sb3(PPO.load({str(path)!r}))`, with its algorithm in place of PPO"
    else:
        line = "cps_agents.from_torch(module)` once you have loaded the module"
    raise InputError(
        f"{printable(path)} looks like a saved model. Those hold pickles, which can run any code, "
        f"so it is not opened. If you trust it, write `policy = {line}. Pass that, or put it in "
        "agent.py and give --agent agent.py:policy."
    )
