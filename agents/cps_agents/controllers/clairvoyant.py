"""The controller that plays out a plan made with the whole episode in view."""

from collections.abc import Callable

from cps_agents.controller import Access, Actions, Briefing, Seen
from cps_agents.solvers.nash import Equilibrium, refuse_if_too_large, solve_nash
from cps_agents.solvers.optimum import Optimum
from cps_env.model.problem import Problem


class Clairvoyant:
    """Solves each episode at its start, and then ignores its observations."""

    access: Access = "clairvoyant"
    central = True

    def __init__(self, solve: Callable[[Problem], Optimum | Equilibrium]) -> None:
        self._solve = solve

    def check_size(self, problem: Problem, episodes: int) -> None:
        """Raise NotApplicableError if so many episodes like this one are too expensive to solve."""
        if self._solve is solve_nash:
            refuse_if_too_large(problem, episodes)

    def reset(self, briefing: Briefing) -> None:
        """Make the plan, and keep it as `solution`."""
        self.solution = self._solve(briefing.require_model().episode)
        self._agents, self._step = briefing.agents, 0

    def act(self, observations: Seen) -> Actions:
        """Give the plan's next efforts."""
        efforts = self.solution.efforts[self._step, :, None].copy()
        self._step += 1
        return dict(zip(self._agents, efforts, strict=True))
