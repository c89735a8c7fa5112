"""From files to a Trace.

    sources ─► formats ─► gather ─► choose ─► parse ─► clean ─► timeline ─► combine ─► Trace
    (files)    (cells by   (of all   (what is  (numbers, (rows    (when each   (a job's
               meaning)    files)    load)     seconds)  to keep) row holds)   parts)

Each stage writes in one account what it skipped, merged or assumed.
"""

from sbp_gym.trace.reader.read import Reading, read_files, read_trace

__all__ = ["Reading", "read_files", "read_trace"]
