"""The index policy on a scenario, which ranks configurations by the prices of the bound's LP.

The LP gives each placement a *regret*: how much it adds to the gap above the lower bound in a huge
cluster. Many placements have none, so further terms break the ties and keep a finite cluster near
the optimum. Their weighted sum is the placement's *index*, and the least wins.

Start with ``placing``, which decides. ``tables`` works out the terms from the bound, ``scheduled``
adds a cycle and moves, and ``trials`` chooses the weights for a scenario.
"""
