"""Fixed suites of runs, the reference policies' scores on them, and where a new policy ranks."""
