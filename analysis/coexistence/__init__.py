"""The optimal policy of a node that coexists with TDMA and ALOHA neighbours whose rules it knows.

`solver.solve` finds the optimum of a `setting.Setting`, and `plan.plan_for` what to play also where that
is too large. `steering` holds a fair optimum to its shares. `strategies.named_strategies` gives the
strategies of the two papers, whose closed forms are in `single_channel` and `multi_channel`.
"""
