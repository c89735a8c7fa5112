"""Under a timeout, a policy that hangs, raises or crashes fails alone, and leaves no process.

Each kill makes the next policy start a new process, which takes seconds. So in the tests that CI
runs, the policy that is killed comes last.
"""

import ctypes
import json
import math
import os
import signal
import subprocess
import sys
import threading
import time
import types
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import sbp_gym
from sbp_gym import InputError, PriorityPolicy
from sbp_gym.report.figures import comparison_figure, cycle_figure
from tests.helpers import sampled

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these use signals and libc")
SHORT = {"r": 20, "horizon": 20, "warmup": 5}
AMPLE = 120
"""A timeout, in seconds, that no sound policy here comes near."""
BRIEF = 3
"""The timeout where a test waits for a hang. A sound run of SHORT takes a hundredth of it."""
MODULE = """
import os, signal, sbp_gym
sound = sbp_gym.PriorityPolicy(lambda demand, free: print("chatter") or -free, limit=0.7)
raises = sbp_gym.PriorityPolicy(lambda demand, free: 1 // 0, name="divider")
crashes = sbp_gym.PriorityPolicy(lambda demand, free: os.kill(os.getpid(), signal.SIGKILL))
"""


def hangs_in_c(demand, free):
    """Sleep in C with the interpreter's lock held, where no thread or signal handler can run."""
    while True:
        ctypes.PyDLL(None).sleep(1000)


def crashes(demand, free):
    os.kill(os.getpid(), signal.SIGKILL)


def tightest():
    return PriorityPolicy(lambda demand, free: -free, limit="tuned", name="tightest")


def small_trace():
    rng = np.random.default_rng(0)
    return sampled(*((first // 2, rng.uniform(0, 3, 8)) for first in range(40)), duration=28)


def has_ended(pid):
    """Wait for a process that is not our child to end, and return whether it did."""
    for _ in range(300):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.1)
    return False


@pytest.fixture(autouse=True)
def _no_process_is_left():
    before = set(psutil.Process().children(recursive=True))
    yield
    assert set(psutil.Process().children(recursive=True)) <= before


@pytest.fixture
def in_users_folder(tmp_path, monkeypatch):
    """Work in a folder that holds MODULE as entries.py, and a trace as usage.csv."""
    (tmp_path / "entries.py").write_text(MODULE)
    rows = (f"{job},{60 * (job + n)},{1 + (job + n) % 3}" for job in range(20) for n in range(6))
    (tmp_path / "usage.csv").write_text("\n".join(["job,time,cpu", *rows]))
    monkeypatch.chdir(tmp_path)
    yield
    sys.modules.pop("entries", None)


def test_compare_scores_the_others_as_if_those_that_fail_were_not_there(tmp_path):
    def hangs_after_starting_a_process(demand, free):
        started = subprocess.Popen(["sleep", "1000"])
        (tmp_path / "pid").write_text(str(started.pid))
        hangs_in_c(demand, free)

    policies = {
        "exits": PriorityPolicy(lambda demand, free: sys.exit(3)),
        "tightest": tightest(),
        "nan": PriorityPolicy(lambda demand, free: free * math.nan, name="nan"),
        "hangs": PriorityPolicy(hangs_after_starting_a_process),
    }
    results = sbp_gym.compare(policies, timeout=BRIEF, **SHORT)
    assert results[0] == sbp_gym.evaluate(tightest(), **SHORT)
    assert [row.policy for row in results] == ["tightest", "exits", "nan", "hangs"]
    assert results["exits"].error.startswith("raised SystemExit: 3 (test_timeout.py, line ")
    assert results["nan"].error.startswith("returned NaN for free[0]")
    assert results["hangs"].error == "timed out after 3 seconds"
    assert has_ended(int((tmp_path / "pid").read_text()))

    assert min(results[::-1], key=lambda row: row.score).policy == "tightest"
    assert ["x", "hangs", "failed"] in [line.split() for line in str(results).splitlines()]
    assert "x hangs failed: timed out after 3 seconds." in str(results)
    first, *_, last = json.loads(json.dumps([row.to_dict() for row in results], allow_nan=False))
    assert last.keys() - first.keys() == {"error"}
    assert (last["score"], last["servers"], last["within_budget"]) == (None, None, False)


@pytest.mark.thorough
def test_replay_scores_the_others_as_if_those_that_fail_were_not_there():
    def uses_polars(demand, free):
        import polars as pl  # The parent has used it, so in a fork this would never return.

        return -pl.DataFrame({"free": free}).lazy().select("free").collect()["free"].to_numpy()

    options = {"capacity": {"cpu": 12}, "budget": 0.5}
    (alone,) = sbp_gym.replay(
        small_trace(), None, {"sound": PriorityPolicy(uses_polars)}, **options
    )
    policies = {
        "raises": PriorityPolicy(lambda demand, free: {}[0], name="raises"),
        "sound": PriorityPolicy(uses_polars),
        "crashes": PriorityPolicy(crashes),
    }
    rows = sbp_gym.replay(small_trace(), None, policies, timeout=AMPLE, **options)
    assert rows[0] == alone
    assert rows["raises"].error.startswith("raised KeyError: 0 (test_timeout.py, line ")
    assert rows["crashes"].error == "crashed with SIGKILL"
    assert rows["crashes"].peak_servers == math.inf
    document = json.loads(json.dumps(rows["crashes"].to_dict(), allow_nan=False))
    assert (document["servers"], document["peak_servers"], document["jobs"]) == (None, None, 40)


@pytest.mark.parametrize("timeout", [0, -1, math.nan, "5", True])
def test_a_timeout_must_be_a_positive_number(timeout):
    with pytest.raises(InputError, match="timeout must"):
        sbp_gym.compare(timeout=timeout)
    with pytest.raises(InputError, match="timeout must"):
        sbp_gym.replay(small_trace(), capacity={"cpu": 12}, timeout=timeout)


def test_a_wrong_name_or_a_policy_that_cannot_be_copied_is_an_error_and_no_failed_row():
    lock = threading.Lock()
    locked = PriorityPolicy(lambda demand, free: lock and free, name="locked")
    with pytest.raises(InputError, match=r"locked cannot be copied there: .*lock"):
        sbp_gym.compare([locked], timeout=AMPLE, **SHORT)
    with pytest.raises(InputError, match="did you mean 'index'"):
        sbp_gym.compare(["indx"], timeout=AMPLE, **SHORT)


@pytest.mark.thorough
def test_evaluate_raises_what_went_wrong():
    class OwnError(Exception):
        pass

    def raises(observation, info):
        raise OwnError("no idea")

    with pytest.raises(TimeoutError, match=r"^hangs_in_c timed out after 0\.5 seconds$"):
        sbp_gym.evaluate(PriorityPolicy(hangs_in_c), timeout=0.5, **SHORT)
    with pytest.raises(RuntimeError, match=r"^crashes crashed with SIGKILL$"):
        sbp_gym.evaluate(PriorityPolicy(crashes), timeout=AMPLE, **SHORT)
    with pytest.raises(OwnError, match="no idea") as caught:
        sbp_gym.evaluate(raises, timeout=AMPLE, **SHORT)
    assert "in raises" in caught.value.__notes__[0]


@pytest.mark.thorough
def test_a_policy_that_hangs_as_it_is_loaded_is_stopped(monkeypatch):
    class HangsOnLoading:
        def __call__(self, observation, info):
            return 0

        def __reduce__(self):
            return time.sleep, (1000,)

    monkeypatch.setattr("sbp_gym.support.isolation.parent._LOADING_SECONDS", 15)
    with pytest.raises(TimeoutError, match="was still loading after 15 seconds"):
        sbp_gym.evaluate(HangsOnLoading(), timeout=BRIEF, **SHORT)


@pytest.mark.thorough
def test_a_late_failure_does_not_change_how_long_the_others_run():
    """With no horizon, runs grow until all are precise. The others lose their process midway."""
    calls = []

    def crashes_late(demand, free):
        calls.append(None)
        return crashes(demand, free) if len(calls) > 30_000 else -free

    late = PriorityPolicy(crashes_late, limit="tuned")
    results = sbp_gym.compare([tightest(), late, "best-fit-tuned"], r=30, timeout=AMPLE)
    assert results[:2] == tuple(sbp_gym.compare([tightest(), "best-fit-tuned"], r=30))
    assert results[0].horizon * 30 > 30_000
    assert results["crashes_late"].error


@pytest.mark.thorough
def test_the_time_of_all_a_policys_stages_adds_up():
    """With no horizon it plays two stages of 20,000 jobs or more, and sleeps 4 seconds in each."""
    calls = []

    def dawdles(demand, free):
        calls.append(None)
        if len(calls) in (1, 30_000):
            time.sleep(4)
        return -free

    with pytest.raises(TimeoutError):
        sbp_gym.evaluate(PriorityPolicy(dawdles, limit="tuned"), r=30, timeout=7.5)


@pytest.mark.thorough
def test_our_own_compiling_does_not_count(tmp_path, monkeypatch, capfd):
    """From an empty cache, compiling takes several times this timeout."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert sbp_gym.evaluate(tightest(), timeout=1, **SHORT).error is None
    assert "Compiling" in capfd.readouterr().err


@pytest.mark.thorough
def test_a_users_module_is_copied_as_it_is_now(tmp_path, monkeypatch):
    """This one cannot be imported at all, and its global has been changed since it was run."""
    module = types.ModuleType("loaded_by_hand")
    module.__file__ = str(tmp_path / "loaded_by_hand.py")
    exec("SIGN = 1\ndef rule(demand, free):\n    return SIGN * free", vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    module.SIGN = -1
    policy = PriorityPolicy(module.rule, limit="tuned", name="tightest")
    assert sbp_gym.evaluate(policy, timeout=AMPLE, **SHORT) == sbp_gym.evaluate(tightest(), **SHORT)


@pytest.mark.thorough
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stuck_policy_does_not_outlive_its_parent(stop, tmp_path):
    program = """
import ctypes, os, sbp_gym
def stuck(demand, free):
    print(os.getpid())
    ctypes.PyDLL(None).sleep(1000)
sbp_gym.evaluate(sbp_gym.PriorityPolicy(stuck), timeout=1000, progress=False)
"""
    with subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE) as parent:
        try:
            child = next(int(line) for line in parent.stderr if line.strip().isdigit())
            started = psutil.Process(parent.pid).children(recursive=True)
            assert child in [one.pid for one in started]
            parent.send_signal(getattr(signal, stop))
            assert all(has_ended(one.pid) for one in started)
        finally:
            with suppress(ProcessLookupError):
                parent.kill()


@pytest.mark.thorough
@pytest.mark.usefixtures("in_users_folder")
def test_the_compare_command_shows_failed_rows_in_every_output(cli, tmp_path):
    command = ["compare", "-r", 20, "--horizon", 20, "--timeout", AMPLE, "--breakdown"]
    command += ["-p", "entries:raises", "-p", "entries:sound", "-p", "entries:crashes"]
    run = cli(*command, "--plot", "plot.svg")
    assert run.code == 0
    assert "x entries:raises failed: divider raised ZeroDivisionError" in run.out
    assert (tmp_path / "plot.svg").exists()
    rows = json.loads(cli(*command, "--json").out)
    assert [(row["policy"], "error" in row) for row in rows] == [
        ("entries:sound", False),
        ("entries:raises", True),
        ("entries:crashes", True),
    ]


@pytest.mark.thorough
def test_figures_and_tables_can_hold_nothing_but_failed_rows(tmp_path):
    results = sbp_gym.compare([PriorityPolicy(crashes)], "daily", timeout=AMPLE, **SHORT)
    assert "x crashes failed: crashed with SIGKILL." in str(results)
    comparison_figure(results, tmp_path / "bars.svg")
    cycle_figure(results, sbp_gym.load_scenario("daily"), tmp_path / "cycle.svg")
    assert all("crashes (failed)" in path.read_text() for path in tmp_path.glob("*.svg"))


@pytest.mark.thorough
@pytest.mark.usefixtures("in_users_folder")
def test_the_replay_command_shows_failed_rows_in_every_output(cli, tmp_path):
    command = ["replay", "usage.csv", "--timeout", AMPLE, "--baseline", "entries:crashes"]
    command += ["-p", "entries:raises"]
    run = cli(*command, "-p", "entries:sound", "--capacity", "cpu=12", "--report", "report.html")
    assert run.code == 0
    for text in (run.out, (tmp_path / "report.html").read_text()):
        assert "x entries:raises failed: divider raised ZeroDivisionError" in text
        assert "the baseline, entries:crashes, failed: crashed with SIGKILL" in text
        assert "under entries:sound" in text

    run = cli(*command, "--server", "small:cpu=8,price=1", "--report", "report.html")
    assert "Every policy failed, so there is no number to rent." in run.out
    assert "On small, entries:raises failed." in (tmp_path / "report.html").read_text()
    (row,) = json.loads(cli(*command, "--capacity", "cpu=12", "--json").out)
    assert (row["servers"], row["baseline"]) == (None, None)


@pytest.mark.thorough
def test_calibration_and_seeds_give_the_same_row_under_a_timeout():
    options = {"capacity": {"cpu": 12}, "calibrate": True, "scale": 2, "seeds": 2}
    (timed,) = sbp_gym.replay(small_trace(), None, tightest(), timeout=AMPLE, **options)
    (plain,) = sbp_gym.replay(small_trace(), None, tightest(), **options)
    assert timed.setting
    assert replace(timed, history=None) == replace(plain, history=None)
