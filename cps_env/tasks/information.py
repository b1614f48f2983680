"""The settings that say who knows what: fog, forecasts and messages."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from cps_env.errors import unknown
from cps_env.names import AGENCIES, DRIVERS, INDICATORS, MAX_MESSAGE_WIDTH, SENDERS
from cps_env.validation import Flag, Fraction, Frozen, Since, Whole

MAX_LAG = 100
Lag = Annotated[Whole, Field(le=MAX_LAG)]


def _among(kind: str, known: Sequence[str]) -> AfterValidator:
    """Check a set of names, and put it in the order of `known`, so that equal sets hash alike."""

    def check(names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in known:
                raise unknown(kind, name, known)
        return tuple(name for name in known if name in names)

    return AfterValidator(check)


def _one_or_several(names: Any) -> Any:
    return [names] if isinstance(names, str) else names


_Names = Annotated[tuple[str, ...], BeforeValidator(_one_or_several)]
Agencies = Annotated[_Names, Field(min_length=1), _among("agency", AGENCIES)]
Indicators = Annotated[_Names, _among("indicator", INDICATORS)]
_Senders = Annotated[_Names, _among("agency", SENDERS)]


class Fog(Frozen):
    """What each agency sees, besides a reading of fear that is `lag` steps old and noisy.

    Without `pending` it does not see its own efforts on their way, which are a memory of sorts.
    """

    comm: tuple[str, ...] = ("information_seeking", "fake_news")
    power: tuple[str, ...] = ("power",)
    ems: tuple[str, ...] = ("physical_health", "ems")
    lag: Lag = 2
    noise: Fraction = 0.05
    pending: Annotated[Flag, Since(2)] = True

    @field_validator("comm", "power", "ems")
    @classmethod
    def _check_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in (visible := INDICATORS[1:]):
                raise unknown("indicator", name, visible)
        return names


class Forecast(Frozen):
    """In each step, `agencies` see the value that `driver` will have `ahead` steps later.

    Each gets its own normal `noise`, and the result is clipped to [0, 1].
    """

    driver: str
    ahead: Annotated[Lag, Field(ge=1)]
    agencies: Agencies = AGENCIES
    noise: Fraction = 0.0

    @field_validator("driver")
    @classmethod
    def _check_driver(cls, name: str) -> str:
        if name not in DRIVERS:
            raise unknown("driver", name, DRIVERS)
        return name

    @property
    def feature(self) -> str:
        """Its name in an observation."""
        return f"{self.driver}_in_{self.ahead}"


class Messages(Frozen):
    """The numbers in [0, 1] that follow the effort in an action, and how they travel.

    Attributes:
        width: How many numbers each agent sends in a step.
        delay: The steps until they are observed.
        noise: The standard deviation of the normal noise on each, drawn for each listener.
        loss: A message is lost, and reads 0, with the chance `loss` × (1 − the listener's power).
        comm, power, ems: Whom that agency hears: agencies of its own community, and "neighbours",
            the mean of what the same agency sent in the neighbouring communities.
    """

    width: Annotated[Whole, Field(ge=1, le=MAX_MESSAGE_WIDTH)] = 2
    delay: Annotated[Lag, Field(ge=1)] = 1
    noise: Fraction = 0.0
    loss: Fraction = 0.0
    comm: _Senders = ("power", "ems")
    power: _Senders = ("comm", "ems")
    ems: _Senders = ("comm", "power")

    @property
    def senders(self) -> tuple[str, ...]:
        """Those whom anyone hears. Each has a place in every agent's observation."""
        return tuple(name for name in SENDERS if name in self.comm + self.power + self.ems)
