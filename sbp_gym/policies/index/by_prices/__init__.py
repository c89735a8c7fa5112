"""The index on configurations, which ranks them by the LP's prices.

``terms`` works out its tables from the bound, and ``placing`` decides by them. ``scheduled`` adds a
cycle and moves. ``trials`` chooses the weights for a scenario.
"""
