"""The drift."""

from typing import Any


def implied_signals(power: Any, fake_news: Any) -> tuple[Any, Any]:
    """Give severity S and news positivity C where nobody measured them."""
    return (1.0 - power + fake_news) * 0.5, 1.0 - fake_news
