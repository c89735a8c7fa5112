"""The numbers, or *terms*, that describe a job to ``learned``. A server's are the sums of its
jobs'.

The constants here are positions in an array of terms. The terms of the job's age come first, and
then a block for each resource, in shares of a server.

A job's *uncertainty* is one at its arrival, and fades as it ages. Its *youth* is the same, except
that it is zero for a job that was there at time zero. Such a job is *settled*: its age is unknown,
and it is taken to have grown already.
"""

from sbp_gym.support.jit import inlined

JOB_TERMS = 6
JOBS, YOUTH, FRESH, SETTLED, AGE, ROOT_AGE = range(JOB_TERMS)
"""The positions of the terms of a job's age. JOBS is always one, so its sum counts jobs. A job that
is not SETTLED is FRESH for its first sampling interval. AGE is in mean lives, and ROOT_AGE is its
square root.
"""
RESOURCE_TERMS = 16
LOAD, AVERAGE, LIKELY, CAP, VARIANCE, SQUARE, UNCERTAIN, ROOM, YOUNG, YOUNG_ROOM = range(10)
"""The positions of terms within one resource's block.

- LOAD, AVERAGE and VARIANCE: the job's latest sample, and the running moments of its samples.
- LIKELY: the use to be expected of it. SQUARE is the square of that.
- CAP: the larger of its request and its latest sample.
- UNCERTAIN: SQUARE times its uncertainty.
- ROOM: the square of the gap from LIKELY up to its request.
- YOUNG and YOUNG_ROOM: LIKELY and that gap, each times its youth.
"""
BY_FIRST, FIRST_VARIANCE, BY_LAST, LAST_VARIANCE, UNTRUSTED = range(10, 15)
"""The positions of the terms that come from similar jobs, within one resource's block.

BY_FIRST and FIRST_VARIANCE are the mean and the variance of the job's later use, going by its first
sample. BY_LAST and LAST_VARIANCE go by its latest. Where few similar jobs have been seen, the means
fall back on LIKELY, and UNTRUSTED is a rough variance for that part.
"""
AWAKE = 15
"""The position of the use of a young job that turns out a standard deviation higher than expected.
The term fades to LIKELY as the job ages.
"""


@inlined
def first_term(resource: int) -> int:
    """The position at which a resource's block begins, in an array of a job's or a
    server's terms.
    """
    return JOB_TERMS + RESOURCE_TERMS * resource
