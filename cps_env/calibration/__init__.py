"""Fitting the drift's parameters to observed events. `calibrate` explains the methods."""
