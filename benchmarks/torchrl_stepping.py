"""`torchrl_env` against TorchRL's PettingZooWrapper around `parallel_env`, in rollouts."""

import warnings
from importlib.util import find_spec
from typing import Any

from timing import report, side_by_side

import cps_env

GAMES, STEPS = 1024, 40
"""Two whole episodes, with their resets."""


def rollout(env: Any) -> Any:
    return lambda: env.rollout(STEPS, break_when_any_done=False)


def main() -> None:
    if not find_spec("torchrl"):
        print('TorchRL is left out: pip install ".[torchrl]"')
        return
    import torch
    from torchrl.envs.libs.pettingzoo import PettingZooWrapper

    torch.set_num_threads(1)
    warnings.filterwarnings("ignore", "PettingZoo in TorchRL is tested")
    for task in ("storms", "relay", "crews"):
        game = cps_env.parallel_env(task)
        groups = {"agents": game.possible_agents}
        wrapped = PettingZooWrapper(
            game, return_state=True, group_map=groups, categorical_actions=False, seed=0
        )
        native = cps_env.torchrl_env(task, GAMES, seed=0)
        own, other = side_by_side(rollout(native), rollout(wrapped), rounds=7)
        report(
            f"{task}, {GAMES:,} games, against PettingZooWrapper",
            f"{GAMES * other / own:.0f}x",
            ">= 30",
            f"{GAMES * STEPS / own:,.0f} against {STEPS / other:,.0f} frames/s",
        )


if __name__ == "__main__":
    main()
