"""What runs games, for every adapter and for the evaluator."""
