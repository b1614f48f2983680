"""The reference controllers, one to a file."""
