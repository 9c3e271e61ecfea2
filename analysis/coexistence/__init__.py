"""The best that a node can do beside TDMA and ALOHA neighbours whose rules it knows.

`solver.solve` finds the optimum of any `setting.Setting`. `strategies.named_strategies` gives the
strategies of the two papers, whose closed forms are in `single_channel` and `multi_channel`.
"""
