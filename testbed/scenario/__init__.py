"""Scenarios: from the user's input to a validated description of an experiment."""
