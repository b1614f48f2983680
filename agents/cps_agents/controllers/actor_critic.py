"""`nzs` and `centralized`: the paper's online actor-critic, after Vamvoudakis and Lewis (2011).

At step k, for each agency i:

    û_i = −g_iᵀ ∇φ(x) Wa_i / (2 R_ii)           u_i = clip(û_i + n_i(k), 0, ū)
    σ   = ∇φ(x)ᵀ (f(x, d) + Σ_j g_j u_j)        ε_i = Q_i(x) + Σ_j R_ij u_j² + Wc_iᵀ σ
    Wc_i ← Wc_i − α_c σ ε_i / (σᵀσ + 1)² dt     Wa_i ← Wa_i − α_a (Wa_i − Wc_i) dt

φ holds the 66 monomials of the state up to degree 2. The critic's weights Wc and the actor's Wa
start at zero, and their rates α are `critic_rate` and `actor_rate`. For the first `probe_steps`
steps, the probe n_i(k) is `probe_amplitude` times the mean of sin²(π √p k) over three primes p of
the agency's own. In a region, each community learns weights of its own.

`save` writes the settings and the weights as JSON, in format version 1.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cps_agents.batched import Memoryless, by_community
from cps_agents.controller import Access, Actions, Briefing, NotApplicableError, Seen
from cps_agents.solvers.basis import basis_size, basis_slope
from cps_env.errors import InputError, ResetNeededError
from cps_env.model.privileged import Model
from cps_env.model.problem import checked
from cps_env.names import N_AGENCIES, N_STATES, Array, Floats, Observations
from cps_env.storage import PathLike, read_document, write_document
from cps_env.tasks.observation import STATE_COLUMNS
from cps_env.validation import Flag, Frozen, NonNegative, Whole

FORMAT_VERSION = 1
TERMS = basis_size(N_STATES)
_PRIMES = np.array([[2, 3, 5], [7, 11, 13], [17, 19, 23]])


class Learning(Frozen):
    """The settings of an `ActorCritic`; the defaults are the paper's."""

    centralized: Flag = False
    critic_rate: NonNegative = 0.5
    actor_rate: NonNegative = 0.1
    probe_amplitude: NonNegative = 0.3
    probe_steps: Whole = 12


@dataclass
class History:
    """What an episode's learning went through; each entry has one row for each community."""

    regressors: list[Floats] = field(default_factory=list)  # σ
    bellman_residuals: list[Floats] = field(default_factory=list)  # ε
    critic_norms: list[Floats] = field(default_factory=list)  # before the first step, too
    actor_norms: list[Floats] = field(default_factory=list)


def actor_efforts(model: Model, states: Array, actor_weights: Floats) -> Floats:
    """û for states (..., communities, 10) and weights (..., communities, 3, 66)."""
    slopes = basis_slope(states[..., None, :], model.g.T)
    efforts: Floats = -(slopes * actor_weights).sum(axis=-1) / (2 * np.diag(model.effort_weights))
    return efforts


class FrozenActors(Memoryless):
    """The actors alone: no learning and no probing."""

    access: Access = "model-based"

    def __init__(self, actor_weights: Floats) -> None:
        self.actor_weights = actor_weights

    def reset(self, briefing: Briefing) -> None:
        """Read g and R from the model."""
        self._model = briefing.require_model()

    def act_batch(self, observations: Observations) -> Floats:
        """Give clip(û, 0, ū)."""
        states = by_community(observations)[..., 0, STATE_COLUMNS]
        efforts = actor_efforts(self._model, states, self.actor_weights)
        return np.clip(efforts, 0.0, self._model.max_effort).reshape(len(states), -1)


class ActorCritic:
    """A critic and an actor for each agency or, if `centralized`, one critic that all actors track.

    Every episode starts from zero weights, or from those that `load` read. In a loop of your own,
    call `reset(Briefing.for_env(env))` after `env.reset()`, and then `act` at each step.

    Args:
        **settings: The fields of `Learning`.
    """

    access: Access = "model-based"

    def __init__(self, **settings: Any) -> None:
        self.learning = Learning.build(settings)
        critics = 1 if self.learning.centralized else N_AGENCIES
        self._initial = np.zeros((1, critics, TERMS)), np.zeros((1, N_AGENCIES, TERMS))
        self.critic_weights, self.actor_weights = self._initial
        self.history = History()
        self._model: Model | None = None

    def reset(self, briefing: Briefing) -> None:
        """Go back to the initial weights and to step 0."""
        model = briefing.require_model()
        if len(briefing.agents) != N_AGENCIES * model.communities:
            raise NotApplicableError(
                "The actor-critic needs the whole state, which fog hides, and plays all agents at "
                "once. `nzs-model-free` plays every task."
            )
        if len(self._initial[0]) not in (1, model.communities):
            raise InputError(f"These weights are for {len(self._initial[0])} communities.")
        self._model, self._agents, self.history = model, briefing.agents, History()
        self.critic_weights, self.actor_weights = (
            np.broadcast_to(w, (model.communities, *w.shape[1:])).copy() for w in self._initial
        )
        self._record_norms()

    def act(self, observations: Seen) -> Actions:
        """Choose the efforts, and learn from them."""
        if (model := self._model) is None:
            raise ResetNeededError("Call reset(Briefing.for_env(env)) before act().")
        states = np.array(
            [observations[agent][STATE_COLUMNS] for agent in self._agents[::N_AGENCIES]], np.float64
        )
        wanted = actor_efforts(model, states, self.actor_weights) + self._probe()
        efforts = np.clip(wanted, 0.0, model.max_effort)
        self._learn(model, states, efforts)
        return dict(zip(self._agents, efforts.reshape(-1, 1), strict=True))

    def frozen(self) -> FrozenActors:
        """Give the policy learnt so far."""
        return FrozenActors(self.actor_weights.copy())

    def save(self, path: PathLike) -> None:
        """Write the settings and the present weights as JSON."""
        body = {
            "learning": self.learning.model_dump(),
            "critic_weights": self.critic_weights.tolist(),
            "actor_weights": self.actor_weights.tolist(),
        }
        write_document(path, "actor-critic", FORMAT_VERSION, body)

    @classmethod
    def load(cls, path: PathLike) -> ActorCritic:
        """Read what `save` wrote; episodes then start from those weights."""
        body = read_document(path, "actor-critic", FORMAT_VERSION)
        try:
            controller = cls(**dict(Learning.build(body.get("learning", ()))))
            critic, actor = (
                checked(name, body.get(name, ()), *zeros.shape[1:]).reshape(-1, *zeros.shape[1:])
                for name, zeros in zip(
                    ("critic_weights", "actor_weights"), controller._initial, strict=True
                )
            )
            if len(critic) != len(actor):
                raise InputError("critics and actors are for different numbers of communities.")
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        controller.critic_weights, controller.actor_weights = controller._initial = critic, actor
        return controller

    def _probe(self) -> Any:
        """n_i(k). It is never negative, so it is an intervention of its own."""
        step = len(self.history.regressors)
        waves = np.sin(np.pi * np.sqrt(_PRIMES) * step) ** 2
        return (
            self.learning.probe_amplitude * waves.mean(axis=1) * (step < self.learning.probe_steps)
        )

    def _learn(self, model: Model, states: Floats, efforts: Floats) -> None:
        state_costs = (
            model.costs(states.ravel(), 0 * efforts.ravel()).reshape(-1, N_AGENCIES) / model.dt
        )
        if self.learning.centralized:
            own_costs = state_costs + np.diag(model.effort_weights) * efforts**2
            costs = own_costs.sum(axis=1, keepdims=True)
        else:
            costs = state_costs + efforts**2 @ model.effort_weights.T
        velocity = model.f(states.ravel()).reshape(-1, N_STATES) + efforts @ model.g.T
        regressor = basis_slope(states, velocity)[:, None]
        residual = costs + (self.critic_weights * regressor).sum(axis=-1)
        normalised = regressor / ((regressor**2).sum(axis=-1, keepdims=True) + 1.0) ** 2
        self.critic_weights -= (
            self.learning.critic_rate * normalised * residual[..., None] * model.dt
        )
        lag = self.actor_weights - self.critic_weights
        self.actor_weights -= self.learning.actor_rate * lag * model.dt
        self.history.regressors.append(regressor[:, 0])
        self.history.bellman_residuals.append(residual)
        self._record_norms()

    def _record_norms(self) -> None:
        self.history.critic_norms.append(np.linalg.norm(self.critic_weights, axis=-1))
        self.history.actor_norms.append(np.linalg.norm(self.actor_weights, axis=-1))
