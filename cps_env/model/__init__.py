"""A task packed for the kernels, and the privileged interface to them."""
