"""``SBPMeasured-v0`` and ``-v1``, the environments in which jobs have measured use and no phases.

A cluster may have any number of servers, but an agent needs spaces of a fixed size. So for each job
the env lists up to 16 servers, the *candidates*, and an action joins one of them or opens a new
one. v1 sorts the candidates, shows forecasts of their load, and rewards each placement at once with
what it will turn out to cost: its cost in *hindsight*.

Start with the env's docstring in ``v0``. ``shortlist`` draws the candidates, ``candidates`` writes
the observation, and ``v0_episodes`` runs the episodes. v1 adds ``ranked`` for its observation,
``prices`` for its feedback on the budgets, and ``v1_episodes`` for its rewards.

With ``actions="candidates"``, v1 lists only the six cheapest placements, and has no masks.
``cheapest`` makes that list, ``cheapest_observer`` writes its observation, and
``cheapest_episodes`` runs its episodes.
"""
