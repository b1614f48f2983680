"""Cross-play: how policies do beside partners that they were not trained with."""
