"""Monitors' exports with random values and layouts, against loads that are summed up here."""

import json
import random
from datetime import UTC, datetime

import numpy as np
import pytest

from sbp_gym import InputError
from sbp_gym.ingest.formats.common.meaning import interpret
from tests.ingest.test_exports import warnings_of
from tests.ingest.writers import EPOCH, PANEL_SAMPLES, csv

SAMPLES, STEP, GIB = PANEL_SAMPLES, 60, 2**30
TIMES = [EPOCH + STEP * sample for sample in range(SAMPLES)]
DATES = [datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ") for time in TIMES]
BOTH = "cpu", "memory"


def series(values, name="", step=STEP, **labels):
    """One series of a Prometheus reply, with this metric's name and these labels."""
    values = np.broadcast_to(values, SAMPLES) if np.isscalar(values) else values
    pairs = [[EPOCH + step * sample, str(value)] for sample, value in enumerate(values)]
    return {"metric": labels | ({"__name__": name} if name else {}), "values": pairs}


def reply(results, **extra):
    """A Prometheus reply with these series, in a shuffled order."""
    results = random.Random(0).sample(results, len(results))
    return json.dumps({"status": "success", "data": {"result": results}, **extra})


def counter(rates, step=STEP):
    """The running totals of a counter that rises at these rates per second."""
    return 5000 + step * np.append(0, np.cumsum(rates))


def panel(columns, unit=""):
    """Grafana's CSV of a panel, from each legend's values."""
    cells = (np.broadcast_to(values, SAMPLES) for values in columns.values())
    lines = ([date, *(f"{x}{unit}" for x in row)] for date, *row in zip(DATES, *cells, strict=True))
    return csv(",".join(f'"{header}"' for header in ["Time", *columns]), lines)


def assert_load(trace, jobs, *loads):
    """Check the number of jobs, each resource's mean and peak load, and that no note warns."""
    assert len(trace.ends) == jobs
    assert trace.mean_load == pytest.approx([np.mean(load) for load in loads], rel=1e-5)
    assert trace.peak_load == pytest.approx([np.max(load) for load in loads], rel=1e-5)
    assert warnings_of(trace) == []


@pytest.mark.parametrize(
    ("meaning", "resource", "names"),
    [
        pytest.param(
            "use",
            "cpu",
            "process_cpu_seconds_total kubernetes.cpu.usage.total CPUUtilization",
            id="CPU use",
        ),
        pytest.param(
            "use",
            "cpu",
            "disk_agent_cpu_usage system.cpu.user windows_cpu_time_total cpu_millicores",
            id="CPU states and prefixes",
        ),
        pytest.param(
            "use",
            "memory",
            "container_memory_rss system.mem.used process_resident_memory_bytes",
            id="memory use",
        ),
        pytest.param(
            "use",
            "cpu",
            "libvirt_domain_info_cpu_time_seconds_total guest_cpu_usage",
            id="guests' CPU use",
        ),
        pytest.param(
            "use", "gpu", "DCGM_FI_DEV_GPU_UTIL nvidia_smi_utilization_gpu_ratio", id="GPU use"
        ),
        pytest.param(
            "request",
            "cpu",
            "kube_pod_container_resource_requests_cpu_cores CpuReserved",
            id="CPU requests",
        ),
        pytest.param(
            "limit",
            "memory",
            "container_spec_memory_limit_bytes kubernetes.memory.limits",
            id="memory limits",
        ),
        pytest.param(
            "capacity",
            "cpu",
            "machine_cpu_cores kube_node_status_allocatable_cpu_cores",
            id="CPU capacity",
        ),
        pytest.param(
            "capacity",
            "memory",
            "node_memory_MemTotal_bytes mem_total machine_memory_bytes",
            id="memory capacity",
        ),
        pytest.param("free", "cpu", "cpu_usage_idle system.cpu.idle", id="idle CPU"),
        pytest.param(
            "free",
            "memory",
            "windows_memory_available_bytes FreeableMemory container_memory_cache",
            id="free memory",
        ),
        pytest.param(
            "unknown",
            "memory",
            "node_memory_Mapped_bytes container_memory_mapped_file",
            id="mapped memory",
        ),
        pytest.param(
            "other",
            None,
            "container_cpu_cfs_throttled_seconds_total node_cpu_guest_seconds_total",
            id="throttling and guests",
        ),
        pytest.param(
            "other",
            None,
            "node_cpu_scaling_frequency_hertz node_pressure_cpu_waiting_seconds_total",
            id="frequency and pressure",
        ),
        pytest.param(
            "other",
            None,
            "DCGM_FI_DEV_GPU_TEMP DCGM_FI_DEV_MEM_COPY_UTIL DCGM_FI_DEV_FB_USED",
            id="details of GPUs",
        ),
        pytest.param(
            "other",
            None,
            "node_load5 node_cpu_info node_cpu_hertz cpu_package_kelvin cpu_ready_ms",
            id="details of CPUs",
        ),
        pytest.param("use", "cpu", "aws.ec2.cpuutilization", id="lower case"),
        pytest.param(
            "other",
            None,
            "mem_vmalloc_used node_memory_VmallocUsed_bytes mem_commit_limit",
            id="the kernel's memory",
        ),
        pytest.param(
            "other",
            None,
            "CPUCreditUsage node_memory_SwapFree_bytes container_spec_cpu_shares",
            id="credits, swap and shares",
        ),
        pytest.param(
            "other",
            None,
            "container_memory_failures_total nvidia_smi_memory_used_bytes NetworkIn",
            id="faults and traffic",
        ),
    ],
)
def test_a_metrics_name_gives_its_meaning_and_its_resource(meaning, resource, names):
    for name in names.split():
        sense = interpret(name)
        assert (name, sense.meaning, resource and sense.resource) == (name, meaning, resource)


@pytest.mark.parametrize("apart", [False, True], ids=["one file", "two files"])
def test_requests_are_kept_as_requests_and_never_as_load(read, draw, apart):
    cpu, memory = draw(0.1, 2), draw(1, 3) * GIB
    pod = {"namespace": "shop", "pod": "web"}
    use = [series(cpu, **pod), series(memory, "container_memory_working_set_bytes", **pod)]
    asked = [
        series(size * scale, f"kube_pod_container_resource_{kind}", **pod, **labels, **copy)
        for kind, scale in (("requests", 1), ("limits", 2))
        for copy in ({"container": name, "instance": at} for name in "ab" for at in "xy")
        for size, labels in (
            (1.5, {"resource": "cpu", "unit": "core"}),
            (2 * GIB, {"resource": "memory", "unit": "byte"}),
            (9 * GIB, {"resource": "ephemeral_storage", "unit": "byte"}),
        )
    ]
    files = {"a.json": reply(use), "b.json": reply(asked)} if apart else reply(use + asked)
    trace = read(files, *BOTH)
    assert_load(trace, 1, cpu, memory)
    assert trace.limits.tolist() == [[3, 4 * GIB]]


def test_requests_alone_stand_for_load_with_a_note(read):
    name = "kube_pod_container_resource_requests"
    asked = [series(size, name, pod=f"p{size}", resource="cpu") for size in (1, 2)]
    table = "time,pod,cpu_request,cpu_limit\n0,a,1,8\n0,b,2,8\n60,a,1,8\n60,b,2,8\n"
    for text in (reply([*asked, series(GIB, name, pod="p1", resource="memory")]), table):
        trace = read(text)
        assert_load(trace, 2, 3)
        assert "Requests or allocations stand for the load" in " ".join(trace.notes)


@pytest.mark.parametrize(
    ("label", "kinds"),
    [
        pytest.param("kind", "used request limit", id="a usual label"),
        pytest.param("what", "usage requested capacity", id="an unusual label"),
        pytest.param("type", " requests max", id="use has no label"),
    ],
)
def test_only_use_is_load_where_a_label_tells_kinds_apart(read, draw, label, kinds):
    use = {pod: draw(0.1, 2) for pod in "ab"}
    rows = [
        (pod, kind, values if number == 0 else np.full(SAMPLES, 4.0 * number))
        for pod, values in use.items()
        for number, kind in enumerate(kinds.split(" "))
    ]
    results = [series(values, pod=pod, **{label: kind}) for pod, kind, values in rows]
    assert_load(read(reply(results)), 2, use["a"] + use["b"])
    lines = [(t, pod, kind, x) for pod, kind, xs in rows for t, x in zip(TIMES, xs, strict=True)]
    assert_load(read(csv(f"time,pod,{label},value", lines)), 2, use["a"] + use["b"])
    if label == "kind":
        assert_load(read(csv(f"time,pod,{label},cpu", lines)), 2, use["a"] + use["b"])


def test_jobs_whose_names_or_labels_only_sound_like_meanings_are_kept(read, draw):
    names = "request-router", "idle-worker", "cache", "user", "Free Tier", "total-recall", "disk"
    use = {name: draw(0.1, 2) for name in names}
    assert_load(read(panel(use)), 7, sum(use.values()))
    tiers = ["free", "paid"] * 4
    results = [series(use[pod], pod=pod, tier=tier) for pod, tier in zip(use, tiers, strict=False)]
    assert_load(read(reply(results)), 7, sum(use.values()))
    assert_load(read("time,job,cpu\n0,all,1\n0,b,5\n9,all,1\n9,b,5\n"), 2, 6)


@pytest.mark.parametrize(
    ("name", "core", "busy", "others"),
    [
        pytest.param(
            "node_cpu_seconds_total",
            "cpu",
            "user system nice irq softirq intr",
            "idle iowait steal",
            id="Linux",
        ),
        pytest.param(
            "windows_cpu_time_total", "core", "user privileged", "idle dpc interrupt", id="Windows"
        ),
        pytest.param("", "cpu", "user system intr", "idle", id="unnamed rates"),
    ],
)
def test_a_machines_load_is_the_sum_of_its_busy_modes(read, draw, name, core, busy, others):
    rates = {
        (host, number, mode): draw(0, 0.2)
        for host in ("oak", "elm")
        for number in "01"
        for mode in f"{busy} {others}".split()
    }
    load = sum(values for (*_, mode), values in rates.items() if mode in busy.split())
    results = [
        series(counter(values) if name else values, name, instance=host, mode=mode, **{core: at})
        for (host, at, mode), values in rates.items()
    ]
    assert_load(read(reply(results)), 2, load)
    lines = [
        (value, one["metric"]["mode"], one["metric"][core], time, one["metric"]["instance"], name)
        for one in results
        for time, value in one["values"]
    ]
    assert_load(read(csv(f"value,mode,{core},time,instance,__name__", lines)), 2, load)


def test_use_is_worked_out_from_what_is_free(read, draw):
    idle, available = draw(0.2, 0.9), draw(2, 9) * GIB
    name = "node_cpu_seconds_total"
    cpu = [series(counter(idle), name, instance="oak", mode="idle", cpu=at) for at in "012"]
    amounts = {"MemTotal": 16 * GIB, "MemFree": available / 4, "Cached": available / 2}
    amounts |= {"Buffers": available / 4, "Active": 5 * GIB, "SwapTotal": GIB}
    for own in (amounts, amounts | {"MemAvailable": available, "Cached": GIB}):
        memory = [series(x, f"node_memory_{key}_bytes", instance="oak") for key, x in own.items()]
        assert_load(read(reply(cpu + memory), *BOTH), 1, 3 * (1 - idle), 16 * GIB - available)
    assert_load(read(panel({"oak idle": 100 * idle, "elm idle": 50}, "%")), 2, 1.5 - idle)
    lacking = series(GIB, "node_memory_MemAvailable_bytes", instance="elm")
    with pytest.raises(InputError, match="but not their total"):
        read(reply([*memory, lacking]), "memory")


@pytest.mark.parametrize(
    ("resource", "unit", "used", "others"),
    [
        pytest.param(
            "cpu",
            "%",
            ["Busy User", "Busy System", "Busy IRQs"],
            ["Idle", "Busy Iowait"],
            id="busy states",
        ),
        pytest.param("cpu", "%", ["user", "system"], ["idle", "steal", "Total"], id="bare modes"),
        pytest.param(
            "cpu",
            "%",
            ["User - Work in user mode", "Nice - Niced work"],
            ["Idle - Has no work"],
            id="explained modes",
        ),
        pytest.param(
            "memory",
            " GiB",
            ["Used"],
            ["Total", "Cache + Buffer", "Free", "Swap used"],
            id="used memory",
        ),
        pytest.param(
            "memory",
            " GiB",
            ["memory used"],
            ["memory buffers", "memory cached", "memory free"],
            id="memory in each legend",
        ),
        pytest.param(
            "memory",
            " GiB",
            ["Apps - Of user space", "PageTables - For maps"],
            ["Unused - Is free"],
            id="explained memory",
        ),
    ],
)
def test_a_panel_of_one_machine_is_one_job_of_its_used_states(
    read, draw, resource, unit, used, others
):
    columns = {name: draw(1, 20) for name in others[:1] + used + others[1:]}
    load = sum(columns[name] for name in used) * (0.01 if unit == "%" else GIB)
    assert_load(read(panel(columns, unit), resource), 1, load)
    long = [
        (t, name, f"{x}{unit}")
        for name in columns
        for t, x in zip(DATES, columns[name], strict=True)
    ]
    assert_load(read(csv("Time,Metric,Value", long), resource), 1, load)


def test_a_panel_of_several_machines_has_a_job_for_each(read, draw):
    columns = {f"{host} - {state}": draw(1, 20) for host in "ab" for state in ("Used", "Free")}
    load = (columns["a - Used"] + columns["b - Used"]) * GIB
    assert_load(read(panel(columns, " GiB"), "memory"), 2, load)


@pytest.mark.parametrize(
    "lines",
    [["requests", "limits"], ["Total"], ["Node allocatable", "CPU limit"], ["quota - requests"]],
    ids=["requests and limits", "a total", "capacity and limit", "a quota"],
)
def test_lines_beside_the_jobs_are_left_out_with_a_note(read, draw, lines):
    pods = {"nginx": draw(0, 1), "sidecar": draw(0, 1)}
    trace = read(panel(dict.fromkeys(lines, 8) | pods))
    assert_load(trace, 2, sum(pods.values()))
    assert f"Left out {lines[0]} (it is" in " ".join(trace.notes)


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        pytest.param(
            reply([series(9, device="eth0", instance="oak")]), "network", id="a network device"
        ),
        pytest.param(
            reply([series(9, device="nvme0n1", instance="oak")]), "storage", id="a disk device"
        ),
        pytest.param(reply([series(9, disk="sda", instance="oak")]), "storage", id="a disk label"),
        pytest.param(reply([series(9, direction="receive", pod="a")]), "network", id="a direction"),
        pytest.param(reply([series(9, method="GET", pod="a")]), "requests", id="HTTP requests"),
        pytest.param(
            reply([series(9, "node_hwmon_temp_celsius", chip="cpu")]),
            "temperature",
            id="a temperature",
        ),
        pytest.param(
            reply([series(9, "machine_cpu_cores", node="oak")]), "capacity", id="a capacity"
        ),
        pytest.param(panel({"a": 1, "b": 2}, " kB/s"), "kB/s", id="a unit of traffic"),
        pytest.param(panel({"recv eth0": 1, "trans eth0": 2}), "network", id="legends of traffic"),
        pytest.param(
            {"CPU Throttling-data-2026-03-16.csv": panel({"a": 1, "b": 2})},
            "delay",
            id="a panel's title",
        ),
    ],
)
def test_something_else_is_not_read_as_cpu_unless_the_user_says_so(read, files, reason):
    with pytest.raises(InputError, match=reason):
        read(files)
    if isinstance(files, str) and files.startswith("{"):
        assert read(files, columns={"cpu": "value"}).mean_load == [9]


def test_another_resource_may_be_asked_for(read):
    assert read(reply([series(9, interface="eth0", pod="a")]), "network").mean_load == [9]
    text = reply([series(9, "container_network_bytes", pod="a"), series(1, "cpu", pod="a")])
    assert_load(read(text, "cpu", "network"), 1, 1, 9)


def test_an_assumption_names_the_option_that_settles_it(read):
    text = reply([series(2, "vm_cpu_demand", vm="a")])
    assert "Assumed that the use of cpu is vm_cpu_demand. columns=" in " ".join(read(text).notes)
    assert "Assumed" not in " ".join(read(text, columns={"cpu": "vm_cpu_demand"}).notes)


@pytest.mark.parametrize("prefix", ["", "exported_"], ids=["plain labels", "exported labels"])
def test_of_dcgms_metrics_only_gpu_utilisation_is_load(read, draw, prefix):
    use = [draw(0, 100) for _ in range(4)]
    owners = [{f"{prefix}pod": pod} for pod in "aab"] + [{}]
    exporter = {"pod": "dcgm-exporter-x"} if prefix else {}
    results = [
        series(values, f"DCGM_FI_DEV_{field}", gpu=str(gpu), instance="oak", **exporter, **owner)
        for gpu, (own, owner) in enumerate(zip(use, owners, strict=True))
        for field, values in (("GPU_UTIL", own), ("GPU_TEMP", 70), ("MEM_COPY_UTIL", 30))
    ]
    assert_load(read(reply(results), "gpu"), 3, sum(use) / 100)
    assert_load(read(reply(results), "gpu", units={"gpu": 0.01}), 3, sum(use) / 100)
    with pytest.raises(InputError, match="no memory"):
        read(reply(results), "memory")


@pytest.mark.parametrize(("step", "scrape"), [(15, 60), (15, 30), (10, 15), (45, 60), (14, 30)])
@pytest.mark.parametrize("name", ["container_cpu_usage_seconds_total", ""])
def test_a_counter_that_repeats_has_no_false_peaks(read, step, scrape, name):
    times = step * np.arange(100)
    results = [
        series(900 + rate * scrape * ((times + phase) // scrape), name, step, pod=f"p{phase}")
        for rate, phase in ((2, 0), (0.5, 7), (1, 22))
    ]
    trace = read(reply(results))
    assert [*trace.mean_load, *trace.peak_load] == pytest.approx([3.5, 3.5], rel=0.02)


def test_dcgms_dashboard_is_read_as_gpus_and_never_as_cpu(read, draw):
    use = {"GPU 0": draw(0, 100), "GPU 1": draw(0, 100)}
    assert_load(read(panel(use, "%"), "gpu"), 2, sum(use.values()) / 100)
    with pytest.raises(InputError, match="holds gpu, and no cpu"):
        read(panel(use))


def test_a_total_with_no_parts_beside_it_is_load(read):
    assert_load(read(reply([series(2, pod=pod, type="total") for pod in "ab"])), 2, 4)
    assert_load(read(panel({"Total": 3})), 1, 3)


def test_a_jobs_own_idle_spells_are_not_smoothed(read):
    rates = np.random.default_rng(0).choice([0, 2], 200)
    text = reply([series(counter(rates), "container_cpu_usage_seconds_total", pod="a")])
    assert read(text).demand.ravel().tolist() == rates.tolist()


@pytest.mark.parametrize("held", [8, 30])
def test_a_rate_that_climbs_and_then_holds_is_no_counter(read, held):
    values = np.append(np.linspace(0.1, 2, 20), [2] * (held // 2) + [1.97] * (held // 2))
    assert_load(read(reply([series(values, step=15, pod="a")])), 1, values)


def test_a_partial_reply_is_a_warning(read):
    [warning] = warnings_of(read(reply([series(1, pod="a")], isPartial=True)))
    assert "partial" in warning


def cloudwatch(label, values, identity="m1", status="Complete", dates=DATES):
    result = {"Id": identity, "Label": label, "StatusCode": status}
    return result | {"Timestamps": dates[::-1], "Values": list(values[::-1])}


@pytest.mark.parametrize(
    "label",
    ["{host} {metric} {statistic}", "AWS/EC2 {metric} {host} {statistic}", "{metric}", "{host}"],
    ids=["all but the namespace", "everything", "only the metric", "only the host"],
)
def test_of_cloudwatchs_statistics_the_average_is_the_load(read, draw, label):
    use = {(host, metric): draw(1, 50) for host in ("web", "db") for metric in BOTH}
    names = {"cpu": "CPUUtilization", "memory": "mem_used_percent"}
    results = [
        cloudwatch(
            label.format(host=host, metric=names[metric], statistic=statistic),
            values * scale,
            f"{host}_{names[metric]}_{statistic}",
        )
        for (host, metric), values in use.items()
        for statistic, scale in (("Maximum", 2), ("Average", 1), ("Sum", 5))
    ]
    results.append(cloudwatch("web NetworkIn", draw(1, 9), "net"))
    loads = [(use["web", metric] + use["db", metric]) / 100 for metric in BOTH]
    assert_load(read(json.dumps({"MetricDataResults": results}), *BOTH), 2, *loads)


def test_cloudwatchs_pages_are_joined_and_a_missing_one_gets_warnings(read, draw):
    use, label = draw(1, 90), "i-0a CPUUtilization"
    first = cloudwatch(label, use[3:], status="PartialData", dates=DATES[3:])
    first = json.dumps({"MetricDataResults": [first], "NextToken": "abc"})
    assert len(warnings_of(read(first))) == 2
    last = json.dumps({"MetricDataResults": [cloudwatch(label, use[:3], dates=DATES[:3])]})
    assert_load(read(first + last), 1, use / 100)


def test_cloudwatchs_replies_for_the_same_times_are_different_machines(read, draw):
    def statistics(use):
        points = [
            {"Timestamp": date, "Sum": 5 * x, "SampleCount": 5.0, "Minimum": 0, "Unit": "Percent"}
            for date, x in zip(DATES, use, strict=True)
        ]
        return json.dumps({"Label": "CPUUtilization", "Datapoints": points})

    oak, elm = draw(1, 90), draw(1, 90)
    assert_load(read(statistics(oak) + statistics(elm)), 2, (oak + elm) / 100)
    assert_load(read({"a.json": statistics(oak), "b.json": statistics(elm)}), 2, (oak + elm) / 100)


def datadog(metric, units, values, *tags):
    points = [[1000.0 * time, x] for time, x in zip(TIMES, values, strict=True)]
    unit = units and [{"name": name} for name in units.split("/")]
    return {"metric": metric, "unit": unit, "tag_set": tags, "pointlist": points}


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        pytest.param("millicore", 1e3, id="millicores"),
        pytest.param("core", 1, id="cores"),
        pytest.param(None, 1e9, id="no unit"),
    ],
)
def test_datadogs_units_are_converted_and_its_nulls_are_no_load(read, draw, unit, size):
    cpu, memory = draw(0.1, 2), draw(100, 900)
    tags = "kube_namespace:shop", "pod_name:web"
    results = [
        datadog("kubernetes.cpu.usage.total", unit, cpu * size, *tags),
        datadog("kubernetes.cpu.usage.total", unit, [None] * SAMPLES, "pod_name:gone"),
        datadog("kubernetes.cpu.usage.total", unit, cpu * size, "pod_name:N/A"),
        datadog("kubernetes.cpu.requests", "core", [2] * SAMPLES, *tags),
        datadog("kubernetes.memory.usage", "mebibyte", memory, *tags),
        datadog("kubernetes.network.rx_bytes", "byte/second", memory, *tags),
    ]
    text = json.dumps({"status": "ok", "series": results})
    assert_load(read(text, *BOTH), 1, cpu, memory * 2**20)
    assert read(text).limits.tolist() == [[2]]


def test_datadogs_busy_states_add_up_and_its_second_version_is_read(read, draw):
    states = {state: draw(1, 30) for state in ("user", "system", "idle", "iowait")}
    results = [datadog(f"system.cpu.{key}", "percent", x, "host:a") for key, x in states.items()]
    assert_load(read(json.dumps({"series": results})), 1, (states["user"] + states["system"]) / 100)
    described = [{"group_tags": ["pod_name:a"], "unit": [{"name": "nanocore"}, None]}]
    attributes = {"series": described, "times": TIMES, "values": [[2e9] * SAMPLES]}
    assert_load(
        read(json.dumps({"data": {"type": "timeseries_response", "attributes": attributes}})), 1, 2
    )


def influx(header, lines, annotated=True):
    annotations = "#datatype,string,long\n#group,false,false\n#default,_result,\n" * annotated
    return annotations + csv(",result,table," + header, (("", "", 0, *line) for line in lines))


@pytest.mark.parametrize("annotated", [False, True], ids=["plain", "annotated"])
def test_of_influxs_tables_the_pods_are_read_and_not_their_nodes(read, draw, annotated):
    cpu, memory = draw(0.1, 2), draw(1, 3) * GIB
    fields = {"cpu_usage_nanocores": cpu * 1e9, "cpu_usage_core_nanoseconds": np.cumsum(cpu)}
    fields |= {"memory_working_set_bytes": memory, "memory_usage_bytes": 2 * memory}
    fields |= {"memory_page_faults": memory, "rootfs_used_bytes": memory}
    samples = [(t, x, field) for field in fields for t, x in zip(DATES, fields[field], strict=True)]
    header = "_time,_value,_field,_measurement,"
    pods = [(*one, "kubernetes_pod_container", "web", part) for one in samples for part in "ab"]
    nodes = [(*one, "kubernetes_node", "oak") for one in samples]
    text = influx(header + "node_name", nodes, annotated)
    text += "\n" + influx(header + "pod_name,container_name", pods, annotated)
    assert_load(read(text.replace("\n", "\r\n"), *BOTH), 1, 2 * cpu, 2 * memory)


def test_a_pivoted_flux_query_is_read_and_a_failed_one_is_refused(read, draw):
    user, system = draw(1, 40), draw(1, 20)
    lines = [
        (date, "cpu", "cpu-total", "oak", *busy, 100 - sum(busy))
        for date, *busy in zip(DATES, user, system, strict=True)
    ]
    text = influx("_time,_measurement,cpu,host,usage_user,usage_system,usage_idle", lines)
    assert_load(read(text), 1, (user + system) / 100)
    with pytest.raises(InputError, match="the query failed: out of memory"):
        read(text + "\n#datatype,string,long\n,error,reference\n,out of memory,897\n")


def test_the_metrics_api_gives_nodes_and_a_repeated_poll_counts_once(read, draw):
    cpu = (1000 * draw(0.1, 4)).round()
    polls = [
        {"items": [{"metadata": {"name": "oak"}, "timestamp": date, "usage": {"cpu": f"{x}m"}}]}
        for date, x in zip(DATES, cpu, strict=True)
    ]
    repeated = [poll for poll in polls for _ in range(2)]
    assert_load(read("\n".join(json.dumps(poll, indent=1) for poll in repeated)), 1, cpu / 1000)


@pytest.mark.parametrize(
    ("line", "stamp"),
    [
        pytest.param(
            "shop   {name}   {millicores}m   {memory}Mi", "{date}\n", id="kubectl, all namespaces"
        ),
        pytest.param(
            "{name}   app   {millicores}m   {memory}Mi",
            "=== {time} ===\n",
            id="kubectl, containers",
        ),
        pytest.param(
            "{name}   {millicores}m   9%   {memory}Mi   12%", "{time}\n", id="kubectl, nodes"
        ),
        pytest.param("{date} {name} {millicores}m {memory}Mi", "", id="kubectl, stamped lines"),
        pytest.param(
            "{time};0a1b2c3d4e5f;{name};{memory}MiB / 8GiB;3.1%;{percent}%",
            "",
            id="docker, semicolons",
        ),
        pytest.param(
            "{name}\t{percent}%\t{memory}MiB / 8GiB\t1kB / 2kB\t{date}", "", id="docker, tabs"
        ),
        pytest.param(
            "{name}   {percent}%   {memory}MiB / 8GiB   3.1%", "{date}\n", id="docker, spaces"
        ),
        pytest.param("{name},{percent}%,{memory}MiB / 8GiB", "{date}\n", id="docker, commas"),
    ],
)
def test_kubectl_and_docker_are_read_without_headers(read, draw, line, stamp):
    use = {name: (draw(1, 900).astype(int), draw(9, 900).astype(int)) for name in ("a-1", "b-2")}
    text = ""
    for at, when in enumerate({"date": d, "time": t} for d, t in zip(DATES, TIMES, strict=True)):
        text += stamp.format(**when)
        for name, (cpu, memory) in use.items():
            sizes = {"millicores": cpu[at], "percent": cpu[at] / 10, "memory": memory[at]}
            text += line.format(name=name, **sizes, **when) + "\n"
    cpu, memory = np.sum(list(use.values()), axis=0)
    assert_load(read(text, *BOTH), 2, cpu / 1000, memory * 2**20)


@pytest.mark.parametrize(
    "total",
    ["TOTAL", "All pods", "\x1b[1mSum\x1b[0m"],
    ids=["capitals", "two words", "terminal codes"],
)
def test_a_row_of_totals_is_no_job(read, draw, total):
    use = {"a": draw(0, 2), "b": draw(0, 2)}
    use[total] = (use["a"] + use["b"]).round(2)
    lines = [(t, name, x) for name in use for t, x in zip(TIMES, use[name], strict=True)]
    assert_load(read(csv("time,name,cpu", lines)), 2, use["a"] + use["b"])


def test_a_cost_reports_core_hours_become_cores(read, draw):
    cpu, memory = draw(0.1, 2), draw(1, 3)
    lines = [
        ("web", time, time + STEP, cores / 60, 2 / 60, gib / 60)
        for time, cores, gib in zip(TIMES, cpu, memory, strict=True)
    ]
    header = "pod,start,end,cpuCoreHours,cpu_request_core_hours,ram_usage_gib_hours"
    assert_load(read(csv(header, lines), *BOTH), 1, cpu, memory * GIB)
    assert read(csv(header, lines)).limits.ravel() == pytest.approx([2])


@pytest.mark.parametrize(
    ("label", "values"),
    [
        pytest.param("q", "use req lim", id="abbreviations"),
        pytest.param("source", "cpu-usage cpu-request cpu-limit", id="hyphens"),
        pytest.param("legend", "consumption reserved ceiling", id="synonyms"),
        pytest.param("resource", "usage requests limits", id="the label resource"),
    ],
)
def test_any_label_may_tell_use_from_requests(read, draw, label, values):
    use = draw(0, 2)
    kinds = zip([use, 3, 5], values.split(), strict=True)
    results = [series(level, pod=pod, **{label: kind}) for level, kind in kinds for pod in "ab"]
    assert_load(read(reply(results)), 2, 2 * use)


def test_a_sum_with_the_label_resource_beside_a_rate_is_its_request(read, draw):
    use = draw(0, 2)
    trace = read(reply([series(use, pod="a"), series(4, pod="a", resource="cpu")]))
    assert_load(trace, 1, use)
    assert trace.limits.tolist() == [[4]]


def test_the_exporters_own_process_is_not_the_machine(read, draw):
    busy, available = draw(0, 1), draw(1, 7) * GIB
    own = series(counter(busy / 100), "process_cpu_seconds_total", instance="oak")
    results = [
        series(counter(rates), "node_cpu_seconds_total", instance="oak", cpu="0", mode=mode)
        for mode, rates in (("user", busy), ("idle", 1 - busy))
    ]
    assert_load(read(reply([own, *results])), 1, busy)
    assert_load(read(reply([own])), 1, busy / 100)
    named = {"cpu": "process_cpu_seconds_total"}
    assert_load(read(reply([own, *results]), columns=named), 1, busy / 100)
    memory = {
        "process_resident_memory_bytes": 2e7,
        "node_memory_MemAvailable_bytes": available,
        "node_memory_MemTotal_bytes": 8 * GIB,
    }
    results = [series(values, name, instance="oak") for name, values in memory.items()]
    assert_load(read(reply(results), "memory"), 1, 8 * GIB - available)


def test_one_gpus_unnamed_values_are_percents_if_above_one(read, draw):
    share = draw(0.1, 1)
    for values in (share, 100 * share):
        assert_load(read(reply([series(values, gpu="0", modelName="A")]), "gpu"), 1, share)


def test_values_too_large_for_cores_get_a_warning(read):
    traffic = [2e4, 9e4, 3e4, 7e4, 1e4, 5e4]
    assert "too many to be cores" in warnings_of(read(reply([series(traffic, pod="a")])))[0]
    assert not warnings_of(read(reply([series(traffic, pod="a")]), columns={"cpu": "value"}))


def test_load_averages_and_thresholds_are_no_jobs(read, draw):
    with pytest.raises(InputError, match="length of a queue"):
        read(panel({"1m load average": draw(0, 4), "Load 5m": draw(0, 4), "logical cores": 8}))
    use = draw(0, 2)
    assert_load(read(panel({"web": use, "db": 1, "Threshold": 9, "Average": 2})), 2, use + 1)


@pytest.mark.parametrize("header", ["node_cpu_seconds_total", "val"])
def test_a_table_of_modes_may_have_any_header_for_its_values(read, draw, header):
    busy = draw(0, 1)
    rows = [
        [mode, core, "oak", EPOCH + STEP * sample, total]
        for core in range(2)
        for mode, rates in (("user", busy), ("idle", 1 - busy))
        for sample, total in enumerate(counter(rates))
    ]
    trace = read(csv(f"mode,cpu,instance,timestamp,{header}", rows))
    assert (len(trace.ends), *trace.mean_load) == pytest.approx((1, 2 * busy.mean()))


@pytest.mark.parametrize(
    "pattern",
    [
        pytest.param("%a %d %b %Y %I:%M:%S %p UTC", id="12-hour clock"),
        pytest.param("%a %d %b %H:%M:%S GMT %Y", id="year last"),
        pytest.param("%a %b %d %H:%M:%S +0300 %Y", id="numeric zone"),
        pytest.param("%a, %d %b %Y %H:%M:%S +0000", id="as in email"),
        pytest.param("Timestamp: %Y-%m-%d %H:%M:%S", id="labelled ISO"),
    ],
)
@pytest.mark.parametrize(
    "poll",
    ["web {0}m 9Mi", "web {1}% 9.5MiB", '{{"Name": "web", "CPUPerc": "{1}%"}}'],
    ids=["kubectl", "docker", "docker's JSON"],
)
def test_the_date_above_each_poll_is_its_time(read, pattern, poll):
    use = np.array([350, 100, 850, 600, 1200, 250])
    dates = (datetime.fromtimestamp(time, UTC).strftime(pattern) for time in TIMES)
    polls = (f"{date}\n{poll.format(x, x / 10)}\n" for date, x in zip(dates, use, strict=True))
    trace = read("".join(polls))
    assert_load(trace, 1, use / 1000)
    assert trace.interval == STEP


@pytest.mark.parametrize("name", ["Aggregate", "Total (2 containers)"])
def test_totals_under_other_names_are_no_jobs(read, name):
    rows = [[time, job, cpu] for time in TIMES for job, cpu in (("a", 1), ("b", 2), (name, 3))]
    assert_load(read(csv("time,name,cpu", rows)), 2, 3)


def test_cloudwatchs_results_that_name_only_their_instances_are_cpu(read, draw):
    use = draw(0, 100)
    results = [
        {"Id": "q1", "Label": label, "Timestamps": DATES, "Values": use.tolist()}
        for label in ("i-0a", "i-0b")
    ]
    assert_load(read(json.dumps({"MetricDataResults": results})), 2, 2 * use / 100)


def test_a_cost_report_may_give_use_in_plain_seconds(read):
    header = "interval_start,interval_end,vm,cpu_request_core_seconds,cpu_usage_total_seconds"
    trace = read(csv(header, [[EPOCH, EPOCH + 3600, "a", 7200, 1800]]))
    assert (*trace.mean_load, *trace.limits[0]) == (0.5, 2)


def test_usage_is_preferred_to_the_rss_beside_it(read):
    rows = [[time, "a", 5, 3] for time in TIMES]
    assert_load(read(csv("time,pod,memory_usage_avg,memory_rss_usage_avg", rows), "memory"), 1, 5)


def test_dockers_poll_on_one_line_is_refused(read):
    lines = (f"{date},web,5%,9MiB / 2GiB db,70%,80MiB / 2GiB\n" for date in DATES)
    with pytest.raises(InputError, match="several containers"):
        read("".join(lines))


@pytest.mark.parametrize(
    ("mark", "cell"),
    [
        pytest.param(",", '"7,200.00"', id="decimal point"),
        pytest.param(";", "7.200,00", id="decimal comma"),
        pytest.param(";", "7 200", id="a space for thousands"),
    ],
)
def test_a_cost_report_is_read_as_a_spreadsheet_saves_it(read, mark, cell):
    header = mark.join(["interval_start", "interval_end", "pod", "pod_usage_cpu_core_seconds"])
    assert read(f"{header}\n{mark.join([DATES[0], DATES[1], 'a', cell])}\n").mean_load == [120]


@pytest.mark.parametrize(
    "form", ["```json\n{}\n```\n", "// last week\n{}"], ids=["Markdown's fence", "a comment"]
)
def test_json_is_read_within_a_fence_or_below_a_comment(read, form):
    assert_load(read(form.format(reply([series(2, pod="a")]))), 1, 2)


@pytest.mark.parametrize("mark", ["\t", ", "], ids=["tabs", "commas and spaces"])
def test_influxs_csv_may_have_other_separators(read, mark):
    rows = [["", "result", "table", "_time", "_value", "_field", "pod_name"]]
    rows += [["", "", "0", date, "2000000000", "cpu_usage_nanocores", "a"] for date in DATES]
    assert_load(read("".join(mark.join(row) + "\n" for row in rows)), 1, 2)
