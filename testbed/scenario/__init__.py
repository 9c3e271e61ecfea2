"""Scenarios: from what a person typed to a checked description of an experiment."""
