"""What the privileged model believes, where that is not the truth."""

import os
from typing import Any

from pydantic import Field, field_validator

from cps_env.equations.parameters import Parameters, load_parameters
from cps_env.validation import Frozen, NonNegative, Positive


class AssumedGains(Frozen):
    """The entries of `Gains` that the model has wrong."""

    fear: NonNegative | None = None
    power: NonNegative | None = None
    ems: NonNegative | None = None
    fake_news: NonNegative | None = None


class AssumedModel(Frozen):
    """The fit, gains and γ of `env.model`. It takes from the game whatever is not given here."""

    parameters: Parameters | None = None
    gains: AssumedGains = Field(default_factory=AssumedGains)
    gamma: Positive | None = None

    @field_validator("parameters", mode="before")
    @classmethod
    def _read_parameters(cls, value: Any) -> Any:
        return load_parameters(value) if isinstance(value, str | os.PathLike) else value

    def changes(self) -> dict[str, Any]:
        """Give the settings under which a game would be as this believes."""
        return self.model_dump(exclude_none=True) | {"assumed_model": None, "ensemble": ()}
