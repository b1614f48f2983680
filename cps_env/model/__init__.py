"""The equations, compiled once, and the privileged interface to them."""
