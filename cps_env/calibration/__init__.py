"""Fitting the drift's parameters to observed events. docs/calibration.md explains the methods."""
