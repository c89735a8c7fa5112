"""Asking what kube-state-metrics says of each pod: its requests, and whether it was running."""

import re

import polars as pl

from sbp_gym.ingest.collect.asking import Asker
from sbp_gym.ingest.collect.history import RESOURCES
from sbp_gym.ingest.collect.period import ends_of
from sbp_gym.ingest.collect.promql import (
    EXPORTED,
    Function,
    QueryWindows,
    matchers_of,
    over,
    selector,
    with_label_copied,
)
from sbp_gym.ingest.collect.subjects import CONTAINER, CONTAINER_NAMES, POD, Pods
from sbp_gym.ingest.reader.account import Account
from sbp_gym.support.wording import agreeing, counted, listing

GPU = "gpu"
OVERHEADS = {"cpu": "kube_pod_overhead_cpu_cores", "memory": "kube_pod_overhead_memory_bytes"}
"""The metrics of the overhead that a runtime such as Kata adds to each pod's requests."""
_ACCELERATORS = "(?i).*(gpu|cuda|nvidia_com|amd_com|tpu|npu|neuron|gaudi|ascend|fpga).*"
"""The pattern of the names of Kubernetes resources that may be GPUs or other accelerators.

kube-state-metrics writes _ for each sign, as in nvidia_com_gpu. A cluster may name its GPUs by
their model, so all of a GPU vendor's resources are looked at.
"""
_WHOLE_GPU = re.compile(r"\w+_com_gpu|gpu_intel_com_(i915|xe)")
_MIG_INSTANCE = re.compile(r"nvidia_com_mig_(?P<slices>[1-7])g_\w+")
_MIG_SLICES = 7
"""How many slices an A100 or an H100 has. A MIG instance such as mig-3g.20gb takes three of them.
"""
_LONGEST_LAG = 600
"""Seconds for which a pod's phase may say that it runs, before or after it has samples of use."""
_EDGE_STEPS = 2
"""How many steps a running pod may lack samples without a warning, however long a step is.

Its phase may reach into the step before its first sample, and into that after its last.
"""


def request_queries(pods: Pods, windows: QueryWindows) -> dict[str, str]:
    """By resource, the query for what the scheduler reserves for each pod."""
    queries = {}
    for resource in RESOURCES:
        overhead = f"max by ({POD}) ({_series(pods, windows, OVERHEADS[resource])})"
        containers = _reserved(pods, windows, f'resource="{resource}"')
        # The label ``resource`` keeps the two apart, since only the containers' sum has it.
        queries[resource] = f"sum by ({POD}) ({containers} or {overhead})"
    return queries


def _reserved(pods: Pods, windows: QueryWindows, resources: str) -> str:
    """The query for each pod's request: the larger of its containers' sum and any init container.

    ``resources`` is a matcher of the label ``resource``.

    An init container that always restarts is a sidecar, which counts in the sum.
    """
    main, init = (
        _series(pods, windows, f"kube_pod_{kind}_resource_requests", resources)
        for kind in ("container", "init_container")
    )
    sidecars = _series(pods, windows, "kube_pod_init_container_info", 'restart_policy="Always"')
    running = f"max by ({CONTAINER}, resource) ({main} or ({init} and on ({CONTAINER}) {sidecars}))"
    # Init containers keep the label ``container``, so ``or`` keeps them beside the sum.
    return f"max by ({POD}, resource) (sum by ({POD}, resource) ({running}) or {init})"


def _series(pods: Pods, windows: QueryWindows, metric: str, *matchers: str) -> str:
    """The query for a metric's highest value in a step, with the labels of the pods it is about."""
    highest = over("max_over_time", windows.gauge)
    return with_true_names(chosen_series(pods, highest, metric, *matchers))


def chosen_series(pods: Pods, function: Function, metric: str, *matchers: str) -> str:
    """The query that applies ``function`` to the chosen series of a kube-state-metrics metric."""
    chosen = [*matchers, *matchers_of(pods.labels)]
    selectors = [selector(metric, *chosen)]
    if pattern := "|".join(pods.namespaces):
        selectors = [
            selector(metric, *chosen, f'namespace=~"{pattern}"', f'{EXPORTED}namespace=""'),
            selector(metric, *chosen, f'{EXPORTED}namespace=~"{pattern}"'),
        ]
    return " or ".join(map(function, selectors))


def with_true_names(series: str) -> str:
    """Wrap a query of kube-state-metrics, so that its labels name the pods that it describes.

    Without ``honor_labels``, ``pod`` is the exporter's own, and the one we want is
    ``exported_pod``.
    """
    series = with_label_copied(series, "pod", "scraper")  # It may be all that tells copies apart.
    for name in CONTAINER_NAMES:
        series = with_label_copied(series, EXPORTED + name, name)
    return series


def with_gpus(
    asker: Asker,
    pods: Pods,
    rows: pl.DataFrame,
    period: range,
    windows: QueryWindows,
    account: Account,
) -> pl.DataFrame:
    """The rows, with the GPUs that each pod requests as the column GPU, if any pod does."""
    query = _reserved(pods, windows, f'resource=~"{_ACCELERATORS}"')
    answers = asker.in_parts(
        lambda ends: asker.by_job(query, ends, "resource"), [ends_of(period)], "collecting GPUs"
    )
    requests = pl.concat(answers).with_columns(pl.col("time") - period.step)
    requests = requests.filter(pl.col("value") > 0, pl.col("resource") != "")
    requests = requests.join(rows, on=["job", "time"], how="semi")
    sizes = {name: _gpus_in(name) for name in requests["resource"].unique().sort()}
    if unknown := [name for name, size in sizes.items() if not size]:
        count = requests.filter(pl.col("resource").is_in(unknown))["job"].n_unique()
        account.remark(
            f"{counted(count, 'pod')} requested {listing(unknown)}, which the trace leaves out, "
            "since that is no known number of GPUs. A plan will not provide it.",
            warn=True,
        )
    known = [name for name, size in sizes.items() if size]
    if not known:
        return rows
    _report_kinds(known, account)
    gpus = pl.col("value") * pl.col("resource").replace_strict(sizes, return_dtype=pl.Float64)
    totals = requests.group_by("job", "time").agg(gpus.sum().alias(GPU))
    return rows.join(totals, on=["job", "time"], how="left")


def _gpus_in(resource: str) -> float:
    """How many GPUs one unit of a resource is; zero if that is not known."""
    if instance := _MIG_INSTANCE.fullmatch(resource):
        return int(instance["slices"]) / _MIG_SLICES
    return 1.0 if _WHOLE_GPU.fullmatch(resource) else 0.0


def _report_kinds(resources: list[str], account: Account) -> None:
    """Note which Kubernetes resources were counted as GPUs, and warn if their vendors differ."""
    text = f"Requests for {listing(resources)} are the resource gpu. Its use is not measured."
    if any(map(_MIG_INSTANCE.fullmatch, resources)):
        text += f" Each slice of a MIG instance counts as 1/{_MIG_SLICES} of a GPU."
    account.remark(text)
    if len({name.partition("_com_")[0] for name in resources}) > 1:
        account.remark(
            "The GPUs are of several vendors, and a plan will take any GPU for any other.",
            warn=True,
        )


def report_unmeasured(
    asker: Asker,
    pods: Pods,
    rows: pl.DataFrame,
    period: range,
    windows: QueryWindows,
    account: Account,
) -> None:
    """Warn of pods that were running while cAdvisor had no samples of them."""
    running = _series(pods, windows, "kube_pod_status_phase", 'phase="Running"')
    measured = pods.series("memory", over("count_over_time", windows.gauge))
    query = f"max by ({POD}) ({running}) == 1 unless on ({POD}) {measured}"

    def ask(ends: range) -> pl.DataFrame:
        return asker.by_job(query, ends).with_columns(pl.col("time") - period.step)

    answers = asker.in_parts(ask, [ends_of(period)], "looking for pods with no samples")
    steps = pl.concat(answers).join(rows, on=["job", "time"], how="anti")
    # In the first or last step alone, a pod may just have its samples outside the period.
    is_inside = ~pl.col("time").is_in([period[0], period[-1]]) | (len(period) <= _EDGE_STEPS)
    missing = steps.group_by("job").agg(steps=pl.len(), is_inside=is_inside.any()).sort("job")
    has_rows = pl.col("job").is_in(rows["job"].unique().implode())
    is_long = pl.col("steps") > max(_EDGE_STEPS, _LONGEST_LAG / period.step)
    for chosen, what in (
        (~has_rows & pl.col("is_inside"), "no samples of use, so the trace lacks [it|them]"),
        (has_rows & is_long, "no samples of use for part of that time, so load may be missing"),
    ):
        if names := missing.filter(chosen)["job"].to_list():
            text = agreeing(f"[was|were] running, but [it has|they have] {what}", len(names))
            account.remark(
                f"kube-state-metrics says that {counted(len(names), 'pod')} {text}: "
                f"{listing(names)}. Check that every node's kubelet is scraped.",
                warn=True,
            )
