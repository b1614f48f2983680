"""Copies of a policy that share neither memory nor random numbers, as far as that can be done."""
