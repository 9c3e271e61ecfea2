"""Who else is on a channel, inferred from the access point's broadcasts. No I/O, clock or random draw.

`families` holds the posterior over one node's models within each protocol family, and `posterior` that over
the families. `channel` updates the posteriors of a channel's nodes from each slot's outcome, and `checks`
tests for change points and for goodness of fit.
"""
