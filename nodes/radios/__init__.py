"""Radio drivers: what a node does with a slot on each kind of radio."""
