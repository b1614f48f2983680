"""Disasters: observed events, files that users bring, and generated storms."""
