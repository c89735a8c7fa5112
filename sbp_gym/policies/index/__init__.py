"""The index policy: each job goes to the server where it wastes least.

Two algorithms go by that name, and ``Index`` picks the one that suits the world:

- ``by_prices`` ranks configurations by the prices of a scenario's LP;
- ``by_forecast`` ranks a trace's servers by a forecast of their measured load.
"""

from sbp_gym.policies.index.policy import Index

__all__ = ["Index"]
