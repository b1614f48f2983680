"""Train MAPPO with BenchMARL and score it. Needs `pip install ".[benchmarl]"`."""

import argparse
import tempfile

from benchmarl.algorithms import MappoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig

import cps_agents
import cps_bench
import cps_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--task", default="storms")
parser.add_argument("--iterations", type=int, default=40)
arguments = parser.parse_args()

task, games = cps_env.load_task(arguments.task), 128
config = ExperimentConfig.get_from_yaml()
config.loggers, config.create_json, config.evaluation = [], False, False  # the default is wandb
config.max_n_iters, config.max_n_frames = arguments.iterations, None
config.lr, config.gamma = 3e-3, 0.9
config.on_policy_n_envs_per_worker = games
config.on_policy_collected_frames_per_batch = games * task.horizon
config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = 512, 4
model = MlpConfig.get_from_yaml()
model.num_cells = [64, 64]

with tempfile.TemporaryDirectory() as config.save_folder:
    experiment = Experiment(
        cps_env.benchmarl_task(task), MappoConfig.get_from_yaml(), model, seed=0, config=config
    )
    experiment.run()

result = cps_bench.evaluate(cps_agents.from_torch(experiment.policy, experiment.test_env), task)
print(f"Score {result.score:.3f}")
