"""Searches for optima, best responses, equilibria and the gains of rules."""
