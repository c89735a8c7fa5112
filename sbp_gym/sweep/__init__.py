"""A resumable grid of runs, on local processes or a Dask cluster."""

from sbp_gym.sweep.run import run_sweep

__all__ = ["run_sweep"]
