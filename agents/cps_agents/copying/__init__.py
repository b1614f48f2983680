"""Copies of a policy that share neither memory nor random numbers."""
