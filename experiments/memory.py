"""The memory that an experiment took."""

import resource
import sys


def peak_memory() -> str:
    size = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{size / (2**20 if sys.platform == 'darwin' else 2**10):,.0f} MB"
