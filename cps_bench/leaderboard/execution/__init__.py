"""Doing the runs: in this process, in isolated workers, or on a cluster."""
