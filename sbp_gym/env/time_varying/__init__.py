"""``SBPTimeVarying-v0``, the environment whose jobs follow a Markov scenario.

A server's *configuration* counts its jobs in each phase. Servers in the same configuration are
interchangeable, so an action names a configuration, and the observation says how many servers are
in each. The spaces are then the same for a cluster of any size.

Start with ``SBPEnv`` in ``envs``. ``episodes`` sets up the rewards and the warm start, and
``occupancy`` writes the observation.

With ``actions="candidates"``, an action picks one of six placements. ``candidates`` lists and
describes them, from the tables in ``placements`` and ``pools`` and the values in ``guide``.
``candidate_episodes`` holds those episodes, and ``forms`` chooses between the two forms.
"""
