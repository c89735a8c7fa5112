"""The Grid Workloads Archive's Bitbrains (GWA-T-12) and Materna (GWA-T-13): one file per VM."""

from pathlib import Path

import polars as pl

from sbp_gym.trace.layouts.base import Layout


def recognise(frame: pl.DataFrame, path: Path) -> Layout | None:
    if "cpu_usage_mhz" not in frame.columns:
        return None
    columns = {
        # Bitbrains's header says milliseconds, but it holds seconds; so the size decides.
        "time": "timestamp_ms" if "timestamp_ms" in frame.columns else "timestamp",
        "cpu": "cpu_usage_mhz",
        "cpu_limit": "cpu_capacity_provisioned_mhz",
        "memory": "memory_usage_kb",
        "memory_limit": "memory_capacity_provisioned_kb",
    }
    return Layout("Bitbrains or Materna (cpu in MHz, memory in KB)", frame, columns)
