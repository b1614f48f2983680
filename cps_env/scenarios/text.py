"""Copies of the first release's examples/run_nzs.py import `printable` from here."""

from cps_env.text import printable

__all__ = ["printable"]
