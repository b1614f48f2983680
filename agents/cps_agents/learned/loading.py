"""Opening a policy file as a controller."""

from cps_agents.learned.files import Network, TeamNetworks, read_policy_file
from cps_agents.learned.neural import NeuralPolicy
from cps_agents.learned.schedule import Schedule
from cps_agents.learned.team import NeuralTeam
from cps_env.storage import PathLike

StoredPolicy = NeuralPolicy | NeuralTeam | Schedule


def load_policy(path: PathLike) -> StoredPolicy:
    """Open a file that `cps-bench train` wrote. It holds numbers and text, and runs no code."""
    content = read_policy_file(path)
    if isinstance(content, Network):
        return NeuralPolicy(content)
    return NeuralTeam(content) if isinstance(content, TeamNetworks) else Schedule(content)
