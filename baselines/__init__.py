"""Four of the built-in policies again, in plain Python, to read, copy and change.

Each is a callable on (observation, info) that returns an action of ``SBPTimeVarying-v0``. An action
is a *configuration*, a server's job counts by phase, and puts the job on a server that is in it.
Start with ``best_fit``, which is the shortest.
"""
