"""What a user may tell us about a file, where the file alone does not say."""

from dataclasses import dataclass
from math import inf
from numbers import Integral, Real

from cps_env.errors import InputError


@dataclass(frozen=True)
class Options:
    """The keywords of `load_scenario`, which describes them."""

    interpolate: bool = False
    day_first: bool | None = None
    sheet: str | None = None
    rows_per_day: int | None = None
    outage_column: str | None = None
    like: object = None
    customers: float | None = None

    def __post_init__(self) -> None:
        for name, kind, wanted in (
            ("interpolate", bool, "True or False"),
            ("day_first", bool, "True or False"),
            ("sheet", str, "a name"),
            ("outage_column", str, "a name"),
            ("rows_per_day", Integral, "a whole number from 1 to 86,400"),
            ("customers", Real, "a number above 0"),
        ):
            value = getattr(self, name)
            ceiling = {"rows_per_day": 86_401, "customers": inf}.get(name)
            if value is not None and not (
                isinstance(value, kind) and (ceiling is None or 0 < getattr(self, name) < ceiling)
            ):
                raise InputError(f"{name} must be {wanted}, not {value!r}.")
        if self.outage_column is None and (self.like is not None or self.customers is not None):
            raise InputError(
                "--like and --customers describe an outage curve. "
                "Name its column with --outage-column (in Python, outage_column=)."
            )
        if self.outage_column is not None and self.like is None:
            raise InputError(
                "An outage curve gives only power. Say where the other nine states come from, "
                "as in --like harvey (in Python, like='harvey')."
            )

    @property
    def given(self) -> list[str]:
        """The names of the options that differ from their defaults."""
        return [name for name, value in vars(self).items() if value is not getattr(Options, name)]
