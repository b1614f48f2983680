"""Copies of a policy that share neither memory nor random numbers."""

from cps_agents.copying.cloning import clone

__all__ = ["clone"]
