"""A trained network as plain arrays, which runs without torch, and its file."""

import copy
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cps_agents.controller import Briefing, NotApplicableError
from cps_agents.learned.base import Learned
from cps_env.envs.spaces import from_normalized
from cps_env.envs.views import planner_size
from cps_env.errors import InputError
from cps_env.names import Array, Observations
from cps_env.storage import PathLike, read_document, write_document
from cps_env.tasks import Task
from cps_env.tasks.observation import feature_names
from cps_env.validation import Frozen, Number, Positive, Whole

_KIND, _VERSION = "policy", 1
_Row = Annotated[tuple[Annotated[Number, Field(ge=-1e6)], ...], Field(min_length=1)]


class Layer(Frozen):
    """y = activation(weights · x + bias), with one row of weights for each output."""

    activation: Literal["tanh", "relu", "identity"]
    weights: tuple[_Row, ...]
    bias: _Row

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if len(self.weights) != len(self.bias) or len(set(map(len, self.weights))) != 1:
            raise ValueError("weights must have one row for each bias, all of one length.")
        return self


class Network(Frozen):
    """The content of a policy file; docs/training.md describes it."""

    features: tuple[str, ...]
    max_effort: Positive
    training_steps: Whole
    training: dict[str, Any]
    layers: Annotated[tuple[Layer, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _check_chain(self) -> Self:
        for number, (layer, following) in enumerate(pairwise(self.layers)):
            if len(layer.bias) != len(following.weights[0]):
                raise ValueError(f"The outputs of layers[{number}] do not fit the next layer.")
        return self


class NeuralPolicy(Learned):
    """A multilayer perceptron whose outputs, clipped to [-1, 1], span the range of efforts.

    Attributes:
        training: How it was made: the command, the task, the settings and the learning curve.
    """

    def __init__(self, network: Network) -> None:
        self._network, self.training = network, network.training
        self._layers = [
            (np.array(layer.weights).T, np.array(layer.bias), layer.activation)
            for layer in network.layers
        ]
        inputs, outputs = len(self._layers[0][0]), len(self._layers[-1][1])
        super().__init__(inputs, outputs, network.training_steps)
        self.max_effort = network.max_effort

    def reset(self, briefing: Briefing) -> None:
        """Refuse observations that mean something other than they did in training."""
        super().reset(briefing)
        self._check_features(briefing.features)

    def check_fits(self, task: Task) -> None:
        """Raise NotApplicableError unless `task` lays its observations out as in training."""
        self._check_features(feature_names(task))
        needed = planner_size(task), len(task.agents)
        if self.central and (self._inputs, self._outputs) != needed:
            raise NotApplicableError(
                f"This planner maps {self._inputs} inputs to {self._outputs} efforts, and the task "
                f"needs {needed[0]} and {needed[1]}."
            )

    def efforts(self, inputs: Observations) -> Array:
        """Run the network."""
        values: Array = inputs
        for weights, bias, activation in self._layers:
            values = values @ weights + bias
            if activation != "identity":
                values = np.tanh(values) if activation == "tanh" else np.maximum(values, 0.0)
        efforts: Array = from_normalized(values[..., None], self._network.max_effort)[..., 0].clip(
            max=self.max_effort
        )
        return efforts

    def save(self, path: PathLike) -> None:
        """Write the policy file."""
        write_document(path, _KIND, _VERSION, self._network.model_dump())

    def _check_features(self, features: tuple[str, ...]) -> None:
        if features != (trained := self._network.features):
            odd = sorted(set(features) ^ set(trained)) or "their order"
            raise NotApplicableError(f"This policy was trained on other observations: {odd}.")

    def __deepcopy__(self, _memo: dict[int, Any]) -> Self:
        return copy.copy(self)  # the referee copies often, and the weights never change


def load_policy(path: PathLike) -> NeuralPolicy:
    """Open a file that `cps-bench train` wrote. It holds numbers and text, and runs no code."""
    document = read_document(path, _KIND, _VERSION)
    try:
        return NeuralPolicy(Network.build(document))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
