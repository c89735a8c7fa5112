"""Lists of servers and their prices, as ``sbp-gym plan --server FILE`` reads them."""

import json

import pytest


@pytest.fixture
def usage(tmp_path):
    """Four pods of 6 GiB, which together always use 7 cores."""
    rows = [
        f"pod-{pod},{3600 * hour},{1000 + 1500 * ((hour + pod) % 2)}m,6Gi\n"
        for pod in range(4)
        for hour in range(48)
    ]
    path = tmp_path / "usage.csv"
    path.write_text("pod,time,cpu,memory\n" + "".join(rows))
    return path


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("name,cpu,memory,price\n007,4,16Gi,1.5\nlarge,16,64Gi,1200\n", id="plain"),
        pytest.param(
            "Our prices\n\nInstance Type;vCPUs;Memory (GiB);Price per hour\n"
            "007;4;16;1,5 €\n;;;\nlarge;16;64;1.200,00 €\nTotal;20;80;0,01\n",
            id="European with a title and a total",
        ),
        pytest.param(
            'price,region,ram_mib,name,cores,GPUs,Disk\n$1.50,east,16384,007,4,,10\n"$1,200",east,65536,'
            "large,16,1,20\n",
            id="other columns in another order",
        ),
        pytest.param(
            "server\tcpu\tmemory\tmax pods\tprice\tspot price\n007\t4000m\t16 GiB\t110\t1.5\t1\n"
            "large\t16\t64 GiB\t\t1200\t1\n",
            id="tabs and a spot price",
        ),
    ],
)
def test_each_way_of_writing_a_table_of_servers_gives_the_same_plan(cli, usage, tmp_path, text):
    (tmp_path / "servers.csv").write_text(text, "utf-8")
    run = cli("plan", usage, "--server", tmp_path / "servers.csv", "--margin", 0, "--json")
    found = json.loads(run.out)
    assert (found["fleet"], found["price"], found["peak_load"]) == ({"007": 2}, 3, 1.75)


def test_memory_that_is_not_planned_is_warned_of(cli, usage, tmp_path):
    assert "No capacity was given for memory" in cli("plan", usage, "--capacity", "cpu=4").out
    (tmp_path / "t.csv").write_text("job,time,end,cpu\na,0,9,1\n")
    (tmp_path / "servers.csv").write_text("name,cpu,usable memory,price\na,4,16,1\n")
    out = cli("plan", tmp_path / "t.csv", "--server", tmp_path / "servers.csv").out
    assert "WARNING: No use was read for the servers' usable memory" in out


def test_gpus_that_few_jobs_state_are_not_passed_over(cli, tmp_path):
    (tmp_path / "t.csv").write_text("job,time,end,cpu,gpu\na,0,9,1,1\nb,0,9,1,\nc,0,9,1,\n")
    (tmp_path / "s.csv").write_text("name,cpu,gpu,price\nplain,4,,1\nwith-gpus,4,2,9\n")
    run = cli("plan", tmp_path / "t.csv", "--server", tmp_path / "s.csv", "--json")
    assert json.loads(run.out)["fleet"] == {"with-gpus": 1}


def test_another_resource_is_planned_if_the_trace_has_its_name(cli, tmp_path):
    (tmp_path / "t.csv").write_text("job,time,end,cpu,memory,disk\na,0,9,1,2,6\nb,0,9,1,2,6\n")
    (tmp_path / "s.csv").write_text("name,cpu,memory,disk,GPU memory,time,price\na,4,8,10,1,1,1\n")
    run = cli("plan", tmp_path / "t.csv", "--server", tmp_path / "s.csv", "--json")
    found = json.loads(run.out)
    assert (found["servers"], found["binds"], found["hard"]) == (2, "disk", ["memory"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param(
            "name,cpu\na,4\n",
            "needs a header such as name,cpu,memory,price; it has name, cpu",
            id="no price",
        ),
        pytest.param("a,4,1\nb,8,2\n", "needs a header", id="no header"),
        pytest.param("name,cpu,price\n", "one for each type", id="no rows"),
        pytest.param("name,cpu,price\na,4,1\na,8,2\n", "names a twice", id="a name twice"),
        pytest.param("name,cpu,price\na,4,1\n,8,2\n", "type 2 has no name", id="a blank name"),
        pytest.param(
            "name,cpu,price\na,4,1-2\nb,4,1\n",
            "the price of a must be a number, not '1-2'",
            id="a range of prices",
        ),
        pytest.param(
            "name,cpu,price\na,four,1\n",
            "the cpu of a must be a number, not 'four'",
            id="a size in words",
        ),
        pytest.param(
            "name,cpu,price\na,4,-1\n", "the price of a must be positive", id="negative price"
        ),
        pytest.param(
            "name,cpu,our price,list price\na,4,1,2\n", "could each be the price", id="two prices"
        ),
        pytest.param(
            'name,cpu,price\na,4,"1,200"\n',
            "is the comma in 1,200 a decimal mark",
            id="ambiguous comma",
        ),
        pytest.param(
            "name,cpu,max_jobs,price\na,4,1.5,1\n",
            "must be a whole number",
            id="fractional max_jobs",
        ),
    ],
)
def test_a_faulty_table_of_servers_is_refused_with_the_reason(cli, usage, tmp_path, text, message):
    (tmp_path / "servers.csv").write_text(text)
    run = cli("plan", usage, "--server", tmp_path / "servers.csv")
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_the_answer_keeps_the_currency_and_the_period(cli, usage, tmp_path):
    (tmp_path / "s.csv").write_text("name,vCPUs,RAM,On Demand\na,4,16 GB,$2.765 hourly\n")
    out = cli("plan", usage, "--server", tmp_path / "s.csv", "--margin", 0).out
    assert "$5.53 an hour" in " ".join(out.split())


@pytest.mark.parametrize(
    ("price", "message"),
    [
        pytest.param("€1 hourly", "in one currency", id="currencies"),
        pytest.param("$700 monthly", "for one period", id="periods"),
    ],
)
def test_two_lists_must_be_priced_alike(cli, usage, tmp_path, price, message):
    (tmp_path / "a.csv").write_text("name,cpu,price\na,4cores,$1 hourly\n")
    (tmp_path / "b.csv").write_text(f"name,cpu,price\nb,4cores,{price}\n", "utf-8")
    run = cli("plan", usage, "--server", tmp_path / "a.csv", "--server", tmp_path / "b.csv")
    assert run.code == 2
    assert message in " ".join(run.err.split())
