"""Alibaba's openb pod lists: one row per pod, with requested sizes only."""

from pathlib import Path

import polars as pl

from sbp_gym.trace.layouts.base import Layout


def recognise(frame: pl.DataFrame, path: Path) -> Layout | None:
    if not {"cpu_milli", "creation_time", "deletion_time"} <= set(frame.columns):
        return None
    sizes = {"cpu": "cpu_milli", "memory": "memory_mib", "gpu": "num_gpu"}
    limits = {f"{resource}_limit": header for resource, header in sizes.items()}
    columns = {"job": "name", "time": "creation_time", "end": "deletion_time", **sizes, **limits}
    return Layout("Alibaba openb (cpu in millicores, memory in MiB)", frame, columns, "s", 0.0)
