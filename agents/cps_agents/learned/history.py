"""What `linear-history` learns: a schedule, plus weights on what each agent observed earlier."""

from typing import Any

import numpy as np

from cps_agents.controller import Briefing
from cps_agents.learned.files import HistoryEfforts
from cps_agents.learned.schedule import Schedule
from cps_env.names import Floats, Observations
from cps_env.tasks import Task
from cps_env.tasks.observation import feature_names


class HistoryRule(Schedule):
    """Each term reads only its own agent's observations, so the team keeps to the rules."""

    def __init__(self, content: HistoryEfforts) -> None:
        super().__init__(content)
        self._terms, self._bound = content.terms, content.max_effort

    def reset(self, briefing: Briefing) -> None:
        """Refuse observations that mean something other than they did in training."""
        super().reset(briefing)
        self._content.check_features(briefing.features)

    def check_fits(self, task: Task) -> None:
        """Raise NotApplicableError unless `task` has the agents and observations of training."""
        super().check_fits(task)
        self._content.check_features(feature_names(task))

    def initial_memory(self, games: int) -> Any:
        """The memory is all that has been observed."""
        return ()

    def act_batch(self, observations: Observations, memory: Any) -> tuple[Floats, Any]:
        """Add the terms to the schedule's row of this step."""
        step, history = len(memory), (*memory, np.array(observations))
        efforts, _ = super().act_batch(observations, step)
        for term in self._terms:
            if term.lag <= step < len(self.efforts) and term.agent < efforts.shape[1]:
                seen = history[step - term.lag][:, term.agent, term.feature]
                efforts[:, term.agent] += term.weight * seen.astype(float)
        return efforts.clip(0.0, self._bound), history
