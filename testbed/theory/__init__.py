"""From a scenario to the mathematics that describes it."""
