"""A run's results: blocks of slots, metrics, the run folder and recordings."""
