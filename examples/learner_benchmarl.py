"""A learner: any algorithm of BenchMARL. Needs `pip install ".[benchmarl]"`.

Enter two with `--learner examples/learner_benchmarl.py:train --param algorithm=maddpg,qmix`.
"""

from benchmarl.algorithms import algorithm_config_registry
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig

import cps_agents
import cps_bench
import cps_env


def train(task, steps, seed, algorithm="maddpg", lr=3e-3):
    games = max(round(steps**0.5 / 16), 1)  # a larger budget takes larger batches
    batch = games * min(task.horizon, steps // games)
    config, model = ExperimentConfig.get_from_yaml(), MlpConfig.get_from_yaml()
    config.loggers, config.create_json, config.evaluation = [], False, False  # the default is wandb
    config.save_folder = str(cps_bench.run_folder())
    config.max_n_frames = steps - steps % batch  # it would finish a batch beyond the budget
    for kind in ("on_policy", "off_policy"):
        setattr(config, f"{kind}_n_envs_per_worker", games)
        setattr(config, f"{kind}_collected_frames_per_batch", batch)
    config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = batch, 8
    config.off_policy_n_optimizer_steps = max(batch // 4, 1)
    config.lr, config.gamma, config.polyak_tau, model.num_cells = lr, 0.95, 0.05, [64, 64]
    config.adam_extra_kwargs = {"weight_decay": 1e-3}  # MADDPG's tanh tends to stick at no effort

    method = algorithm_config_registry[algorithm].get_from_yaml()
    game = cps_env.benchmarl_task(task, normalize_actions=True)
    experiment = Experiment(game, method, model, seed, config)
    experiment.run()
    return cps_agents.from_torch(experiment.policy, experiment.test_env)
