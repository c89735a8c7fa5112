"""Every format gives the figures of the jobs that were written, or one clear error."""

import json
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbp_gym import InputError, fit_trace, read_trace, record_trace, replay
from sbp_gym.trace import prepared
from sbp_gym.trace.model import extents
from tests.ingest import writers
from tests.ingest.test_cases import CASES
from tests.ingest.writers import Pod, figures, save

BOTH = "cpu", "memory"
PODS = [
    Pod("cart", 0, [(250, 512), (500, 768), (1500, 1792), (750, 1024), (250, 512)]),
    Pod("cpu-burner", 1, [(125, 384), (375, 640), (250, 512)]),
    Pod("007", 2, [(2000, 2304), (1250, 1536), (500, 768), (1000, 1280)]),
]
USAGE = st.lists(st.tuples(st.integers(1, 4000), st.integers(2, 9000)), min_size=2, max_size=4)
ANY_PODS = st.lists(st.tuples(st.integers(0, 2), USAGE), min_size=2, max_size=4).map(
    lambda pods: [Pod(f"web-{number}", *pod) for number, pod in enumerate(pods)]
)
QUICK = {"derandomize": True, "deadline": None, "database": None}


def read(tmp_path, text, *resources, **options):
    return read_trace(save({"t.csv": text}, tmp_path), resources or ["cpu"], **options)


def warnings_of(trace):
    return [note for note in trace.notes if note.startswith("WARNING")]


def assert_has_figures(trace, pods):
    duration, means, peaks = figures(pods)
    assert (len(trace.ends), trace.duration) == (len(pods), duration)
    in_bytes = [1, 1024 if trace.units.get("memory") == "KiB" else 1]
    loads = [*trace.mean_load * in_bytes, *trace.peak_load * in_bytes]
    assert loads == pytest.approx(means + peaks, rel=1e-5)


@pytest.mark.parametrize("writer", writers.SAMPLED)
def test_sampled_formats_need_no_options(tmp_path, writer):
    trace = read_trace(save(writer(PODS), tmp_path), BOTH)
    assert_has_figures(trace, PODS)
    assert (trace.interval, warnings_of(trace)) == (60, [])


@pytest.mark.parametrize("writer", writers.SAMPLED)
@settings(max_examples=8, **QUICK)
@given(pods=ANY_PODS)
def test_any_samples_come_back(tmp_path_factory, writer, pods):
    path = save(writer(pods), tmp_path_factory.mktemp("samples"))
    counters = None if writer is writers.prometheus_counters else []
    assert_has_figures(read_trace(path, BOTH, counters=counters), pods)


@pytest.mark.parametrize("writer", writers.ONE_SIZE)
@settings(max_examples=10, **QUICK)
@given(pods=ANY_PODS)
def test_any_jobs_of_one_size_come_back(tmp_path_factory, writer, pods):
    trace = read_trace(save(writer(pods), tmp_path_factory.mktemp("jobs")), BOTH)
    steady = [
        pod._replace(usage=[(1000 * pod.usage[0][0], pod.usage[0][1])] * len(pod.usage))
        for pod in pods
    ]
    assert_has_figures(trace, steady)


DAMAGE = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 12),
        st.sampled_from([b"", b"\n", b",", b'"', b"-", b"9e99", b"\0", b"\xff", b"[", b"  ", b"{"]),
    ),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("writer", writers.SAMPLED + writers.ONE_SIZE)
@settings(max_examples=12, **QUICK)
@given(damage=DAMAGE)
@pytest.mark.long
@pytest.mark.thorough_except(
    "table", "prometheus_counters", "workbook", "zip_archive", "sacct", "swf"
)
def test_a_damaged_file_gives_a_sound_trace_or_one_error(tmp_path_factory, writer, damage):
    files = writer(PODS)
    name = max(files, key=lambda name: len(files[name]))
    data = files[name].encode() if isinstance(files[name], str) else files[name]
    for share, length, insert in damage:
        at = int(share * len(data))
        data = data[:at] + insert + data[at + length :]
    with suppress(InputError):
        trace = read_trace(save(files | {name: data}, tmp_path_factory.mktemp("damaged")), BOTH)
        assert np.isfinite(trace.mean_load).all()
        assert (extents(trace).held > 0).all()


def test_several_paths_are_one_trace(cli, tmp_path):
    folder = save(writers.prometheus_counters(PODS), tmp_path)
    paths = [folder / "a.json", folder / "b.json"]
    assert_has_figures(read_trace(paths, BOTH), PODS)
    assert json.loads(cli("inspect", *paths, "--json").out)["units"] == {
        "cpu": "cores",
        "memory": "bytes",
    }
    assert read_trace(folder, ["memory"]).mean_load == pytest.approx(figures(PODS)[1][1:])
    with pytest.raises(InputError, match="holds container_memory_working_set_bytes, and no cpu"):
        read_trace(paths[1])
    with pytest.raises(InputError, match="it has cpu, but no memory"):
        read_trace(paths[0], BOTH)


def test_polars_and_pandas_frames_are_read_as_files_are(tmp_path):
    polars = pl.read_csv(save(writers.table(PODS), tmp_path), infer_schema=False)
    polars = polars.with_columns(pl.col("timestamp").str.to_datetime(time_zone="Europe/Paris"))
    pandas = pd.DataFrame(polars.to_dict(as_series=False)).astype({"pod": "category"})
    for frame in (polars, polars.lazy(), pandas, pandas.set_index(["pod", "timestamp"])):
        assert_has_figures(read_trace(frame, BOTH), PODS)
    wide = pandas.assign(cpu=pandas.cpu.str[:-1].astype(float) / 1000)
    wide = wide.pivot(index="timestamp", columns="pod", values="cpu")
    assert read_trace(wide).mean_load == pytest.approx(figures(PODS)[1][:1])
    assert replay(polars, "bursty", "best-fit")[0].jobs == 3


def test_an_aligned_table_may_have_blanks_spaces_and_titles(tmp_path):
    text = (
        "Usage in March\n\n"
        "  job name    start time           end time             cpu  memory\n"
        "  web 1       2026-03-16 10:00:00                         2  1 GiB\n"
        "  night run   2026-03-16 10:00:00  2026-03-16 11:00:00   16  512 MiB\n"
        "  a-name-that-is-too-long 2026-03-16 10:30:00 2026-03-16 12:00:00 4 2 GiB\n"
    )
    trace = read(tmp_path, text, *BOTH)
    assert trace.mean_load == pytest.approx([2 + 8 + 3, (1 + 0.25 + 1.5) * 2**30])


@pytest.mark.parametrize(
    ("text", "jobs", "load"),
    [
        # A pod is a namespace and a name, and "job" beside it is the scraper.
        pytest.param(
            "time,job,namespace,pod,cpu\n0,kubelet,a,x,1\n0,kubelet,b,x,2\n9,kubelet,a,x,3\n",
            2,
            3,
            id="namespaces",
        ),
        # Any label that tells rows apart marks parts, which add up.
        pytest.param("time,vm,core,cpu\n0,a,0,1\n0,a,1,2\n9,a,0,3\n9,a,1,2\n", 1, 4, id="parts"),
        # Copies do not, whatever else was measured.
        pytest.param(
            "time,vm,memory,state,cpu\n0,a,5,up,1\n0,a,6,down,1\n9,a,5,up,3\n", 1, 2, id="copies"
        ),
        # Runs of one name that overlap, or start together.
        pytest.param(
            "job,time,end,cpu\na,0,100,1\na,10,20,10\na,0,50,2\n", 3, 3, id="overlapping runs"
        ),
        # Rows that all state their job's end.
        pytest.param(
            "job,time,end,cpu\na,0,30,1\na,10,30,2\na,20,30,6\n", 1, 3, id="one end for all rows"
        ),
        # Ends in whole seconds, which stop one short.
        pytest.param("job,time,end,cpu\na,0,59,1\na,60,120,3\n", 1, 2, id="inclusive ends"),
        # A type that is no event.
        pytest.param(
            "vm,time,type,cpu\na,0,0,1\na,9,0,1\nb,0,1,2\nb,9,1,2\n", 2, 3, id="a column of types"
        ),
        # Deleted but never created; resized; and created again.
        pytest.param(
            "vm,time,type,cpu\na,10,1,4\nb,0,0,1\nb,5,resize,3\nb,10,1,\nb,15,0,8\nb,20,1,8\n",
            3,
            5,
            id="events",
        ),
        # A blank time among samples is damage, and a total is no job.
        pytest.param(
            "job,time,end,cpu\na,0,9,1\na,,18,7\nb,0,9,1\nc,0,9,1\nTotal,,,10\n",
            3,
            3,
            id="a blank time",
        ),
        # A log that repeats its header, and stamps it too.
        pytest.param(
            "1773655200 NAME CPU(cores)\n1773655200 a 1m\n"
            "1773655260 NAME CPU(cores)\n1773655260 a 3m\n",
            1,
            0.002,
            id="a stamped header",
        ),
        pytest.param(
            "date,time,job,cpu\n2026-03-16,23:59:00,a,1\n"
            "date,time,job,cpu\n2026-03-17,00:00:00,a,3\n",
            1,
            2,
            id="a repeated header",
        ),
        # The clocks change.
        pytest.param(
            "job,time,cpu\na,Sun Mar 29 01:30:00 CET 2026,1\na,Sun Mar 29 03:30:00 CEST 2026,3\n",
            1,
            2,
            id="summer time",
        ),
        # A series that is absent for long has stopped.
        pytest.param(
            "Time,a,b\n0,1,1\n600,1,1\n1200,,1\n1800,,1\n2400,3,1\n", 3, 2, id="a long absence"
        ),
        pytest.param("NAME,TIME,CPUPERC\na,0,100%\na,9,300%\n", 1, 2, id="docker in capitals"),
        pytest.param(
            "JobID|Start|End|NCPUS\n1|2026-03-16T10:00:00|2026-03-16T11:00:00|\uff14\n",
            1,
            4,
            id="full-width digits in sacct",
        ),
        pytest.param("job,time,cpu\na,0,\uff11\na,9,\uff13\n", 1, 2, id="full-width digits"),
    ],
)
def test_what_rows_mean(tmp_path, text, jobs, load):
    """Each small table gives the number of jobs and the mean load that its rows imply."""
    trace = read(tmp_path, text)
    assert (len(trace.ends), *trace.mean_load) == pytest.approx((jobs, load))


def test_a_recorded_trace_that_is_saved_with_ends_keeps_its_jobs(tmp_path):
    trace = record_trace("bursty", 100, horizon=30)
    end = np.nextafter(trace.time + extents(trace).held, 0)  # As that sum can round.
    columns = {"job": trace.job, "time": trace.time, "end": end, "cpu": trace.demand[:, 0]}
    pl.DataFrame(columns).write_csv(tmp_path / "t.csv")
    again = read_trace(tmp_path / "t.csv")
    assert (len(again.ends), len(again.job), again.interval) == (len(trace.ends), len(end), 0)
    assert warnings_of(again) == []


def test_long_fragments_weigh_by_their_time():
    trace = read_trace(CASES / "opendc-long-fragments")
    assert trace.interval == 300
    assert prepared(trace, 3000, 50).mean_load == pytest.approx(50 * trace.mean_load, rel=0.03)


def test_gaps_weigh_by_their_time(tmp_path):
    """The job uses 1 for four seconds and 9 for six, so 100 copies have a mean load of 580."""
    trace = read(tmp_path, "job,time,cpu\na,0,1\na,1,1\na,2,1\na,3,9\na,9,1\n")
    assert prepared(trace, 20, 100).mean_load == pytest.approx([580], rel=0.03)


def test_growth_is_not_taken_for_a_counter(tmp_path):
    ramp = "job,time,cpu,memory\n" + "".join(f"a,{n},{n + 1},{n + 1}\n" for n in range(20))
    with pytest.raises(InputError, match=r"like a cumulative counter.*counters=\[\]"):
        read(tmp_path, ramp)
    assert read(tmp_path, ramp, counters=[]).mean_load == [10.5]
    assert read(tmp_path, ramp, "memory").mean_load == [10.5]
    named = ramp.replace("cpu", "container_cpu_usage_seconds_total")
    assert read(tmp_path, named).mean_load == [1]
    wide = "Time,a\n" + "".join(f"{n},{1234 + 0.8 * n}\n" for n in range(20))
    assert read(tmp_path, wide).mean_load == pytest.approx([0.8])


def test_milliseconds_from_zero_get_a_warning_unless_the_header_says_so(tmp_path):
    rows = "a,0,1\na,60000,2\n"
    assert "time_unit='ms'" in warnings_of(read(tmp_path, "job,time,cpu\n" + rows))[0]
    assert read(tmp_path, "job,time_ms,cpu\n" + rows).interval == 60


def test_capacities_are_converted_to_the_traces_unit(cli, tmp_path):
    def capacity(path, *options):
        run = cli("fit", path, "--phases", 1, "--out", tmp_path / "m.toml", "--json", *options)
        return run.err if run.code else json.loads(run.out)["scenario"]["server"]["capacity"]

    openb = CASES / "shared-gpu.csv"
    assert capacity(openb, "--capacity", "memory=64Gi,cpu=32cores") == {
        "memory": 65536,
        "cpu": 32000,
    }
    assert "the trace's cpu is in millicores" in capacity(openb, "--capacity", "cpu=3GHz")
    assert capacity(CASES / "kubectl.csv", "--capacity", "memory=8G,cpu=4000m") == {
        "memory": 8e9,
        "cpu": 4,
    }
    bare = CASES / "event-log.csv", "--capacity", "memory=65536Mi"
    assert "--unit memory=MiB" in capacity(*bare)
    assert capacity(*bare, "--unit", "memory=GiB") == {"memory": 64}
    materna = read_trace(CASES / "zero-limits.csv", ["memory"])
    fit = fit_trace(materna, {"memory": "64Gi"}, 1, lifetime=600)
    assert fit.scenario.capacity == {"memory": 64 * 2**20}
    arguments = "--scenario", tmp_path / "m.toml", "--unit", "memory=GiB", "-p", "best-fit"
    assert "peaks at 56 GiB: 0.6419 and 0.875 servers" in cli("replay", *bare, *arguments).out


@pytest.mark.parametrize(
    ("header", "impossible", "unlikely", "right"),
    [
        pytest.param("CPU(m)", 8, 384, 96000, id="millicores"),
        pytest.param("cpu_nanocores", 64, 5e8, 8e9, id="nanocores"),
        pytest.param("cpu_mhz", 32, 512, 46800, id="MHz"),
        pytest.param("memory_mib", 64, 512, 4096, id="MiB"),
        pytest.param("memory_kib", 256, 2**18, 67108864, id="KiB"),
    ],
)
def test_a_bare_capacity_in_a_small_unit(cli, tmp_path, header, impossible, unlikely, right):
    """A capacity with no unit is in the trace's: refused if tiny, and warned of if just small."""
    resource = "memory" if "memory" in header else "cpu"
    path = save({"t.csv": f"pod,time,{header}\na,0,3\na,30,3\n"}, tmp_path)
    with pytest.raises(InputError, match=f"a bare capacity of {impossible} is a server of only"):
        replay(path, capacity={resource: impossible})
    unit = read_trace(path, [resource]).units[resource]
    for amount, warns in ((unlikely, True), (right, False), (f"{impossible}{unit}", False)):
        run = cli("inspect", path, "--capacity", f"{resource}={amount}")
        assert (run.code, "WARNING" in run.out) == (0, warns)


def test_a_bare_capacity_of_thousands_of_cores_is_questioned(cli, tmp_path):
    path = save({"t.csv": "pod,time,cpu_cores\na,0,3\na,30,3\n"}, tmp_path)
    for amount, warns in (("16000", True), ("16000m", False), ("448", False)):
        run = cli("inspect", path, "--capacity", f"cpu={amount}")
        assert (run.code, "write --capacity cpu=16000m" in run.out) == (0, warns)


def test_mixed_units_are_refused_unless_they_convert(tmp_path):
    with pytest.raises(InputError, match="bare numbers, such as 30, among values in %"):
        read(tmp_path, "job,time,cpu\na,0,25%\na,1,30\n")
    with pytest.raises(InputError, match="cannot be compared"):
        read(tmp_path, "job,time,cpu\na,0,25%\na,1,3MiB\n")
    trace = read(tmp_path, "job,time,memory_mib,memory_limit\na,0,1,1Gi\na,1,3,1Gi\n", "memory")
    assert (trace.units, trace.limits.tolist()) == ({"memory": "MiB"}, [[1024]])


def test_a_tie_between_formats_is_an_error(tmp_path):
    text = "name,cpu_milli,creation_time,deletion_time,Timestamp,CPU usage [MHZ]\na,1,0,9,0,2\n"
    with pytest.raises(InputError, match="fits the formats gwa and openb; name one with format="):
        read(tmp_path, text)
    assert read(tmp_path, text, format="openb").mean_load == [1]
    with pytest.raises(InputError, match="did you mean 'sacct'"):
        read(tmp_path, text, format="sact")


def test_every_missing_column_is_named_in_the_callers_words(cli, tmp_path):
    with pytest.raises(InputError, match="no column for job, time, cpu, memory;") as error:
        read(tmp_path, "who,when,load\na,0,1\n", *BOTH)
    assert "--" not in str(error.value)
    message = cli("inspect", tmp_path / "t.csv").err
    assert "--column job=HEADER --column time=HEADER --column cpu=HEADER" in message
    by_number = read_trace(tmp_path / "t.csv", columns={"job": 1, "time": 2, "cpu": 3}, interval=5)
    assert by_number.mean_load == [1]


def test_notes_say_how_much_of_the_load_is_touched(tmp_path):
    trace = read(tmp_path, "job,time,cpu\na,0,1\na,1,1\nb,0,2\nb,0,2\n,0,4\n")
    notes = " ".join(trace.notes)
    assert "WARNING: 1 row has no job, and was skipped: 20% of all rows, about 40% of" in notes
    assert "merged into the mean: about 33% of the load" in notes
    steps = " ".join(read_trace(CASES / "sacct-steps.txt").notes)
    assert re.search("12 rows are steps.* would have added 200% to the load", steps)


def test_a_folders_damaged_data_is_no_stray(tmp_path):
    files = {"a.csv": "time,cpu\n0,1\n1,1\n", "hosts.csv": "host,rack\nx,4\n"}
    assert "Ignored 1 file: hosts.csv" in warnings_of(read_trace(save(files, tmp_path)))[0]
    with pytest.raises(InputError, match=r"b\.csv: line 4 has more cells"):
        read_trace(save(files | {"b.csv": "time,cpu\n0,1\n1,1\n2,1,5\n"}, tmp_path))


def test_an_archive_beside_its_contents_is_not_counted_twice(tmp_path):
    files = writers.nested_folders(PODS)
    assert_has_figures(read_trace(save(files | writers.zip_archive(PODS), tmp_path), BOTH), PODS)


def test_inspect_shows_the_load_in_the_users_units(cli):
    out = cli("inspect", CASES / "kubectl.csv", "--capacity", "cpu=2,memory=8Gi").out
    for words in ("3, such as auth-77c1", "360 s (6 min)", "3.875 cores", "(1.958 GiB)", "1.938"):
        assert words in out
