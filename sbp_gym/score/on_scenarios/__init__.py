"""Scoring policies on a Markov scenario, against its lower bound.

A score is a long-run average, so a run must forget its empty start and then last long enough. The
*warm-up* is the part that is discarded, and the *horizon* is the part that is measured. The horizon
is cut into equal *blocks*, from which intervals are estimated. A *span* is the longest mean
remaining life of a job, and so the time in which a cluster forgets its past.

Start with ``compare`` in ``evaluate.py``. It decides which *stages* of time are played
(``stages.py``). Each policy plays them as a ``Trial`` (``trial.py``), which ends as a ``Result``
(``result.py``). Under a timeout, ``timed.py`` has that done in another process.
"""
