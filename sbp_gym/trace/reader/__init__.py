"""From files to a Trace.

    sources ─► formats ─► gather ─► parse ─► clean ─► timeline ─► combine ─► Trace
    (files)    (cells      (of all    (numbers,  (rows    (when each   (a job's
                by role)    files)     seconds)   to keep)  row holds)   parts)

Each stage writes in one account what it skipped, merged or assumed.
"""

from sbp_gym.trace.reader.read import Reading, read_files, read_trace

__all__ = ["Reading", "read_files", "read_trace"]
