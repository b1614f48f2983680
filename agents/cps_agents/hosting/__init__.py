"""All that it takes to play someone else's policy. It is described, checked, and then played."""
