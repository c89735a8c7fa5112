"""``collect`` against mocks of our own on 127.0.0.1, which fail as a real server will not."""

import base64
import json
import socket
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest

from sbp_gym import read_trace
from sbp_gym.ingest.collect import client
from sbp_gym.support import progress

TOKEN = "invented.token-123"
PERIOD = "--since", "1h", "--until", "2023-11-14T02:00Z"
EMPTY = {"status": "success", "data": {"resultType": "matrix", "result": []}}


class Handler(BaseHTTPRequestHandler):
    """A mock Prometheus. Unless its ``fault`` answers a request, one pod has 2 of everything."""

    def do_GET(self):
        self.serve(urlsplit(self.path).query)

    def do_POST(self):
        self.serve(self.rfile.read(int(self.headers["Content-Length"])).decode())

    def serve(self, form):
        self.fields = dict(parse_qsl(form))
        self.server.credentials.append(self.headers.get("Authorization"))
        self.server.headers.append(self.headers)
        self.is_answered = False
        self.server.fault(self)
        if not self.is_answered:
            self.answer(200, matrix([[time, "2"] for time in self.times]))

    @property
    def times(self):
        start, end, step = (int(self.fields[name]) for name in ("start", "end", "step"))
        return range(start, end + 1, step)

    def answer(self, status, body="", **headers):
        data = (body if isinstance(body, str) else json.dumps(body)).encode()
        self.is_answered = True
        self.send_response(status)
        for name, value in ({"Content_Length": len(data)} | headers).items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


def matrix(values):
    series = {"metric": {"namespace": "shop", "pod": "web"}, "values": values}
    return {"status": "success", "data": {"resultType": "matrix", "result": [series]}}


def error(text):
    return {"status": "error", "errorType": "execution", "error": text}


@pytest.fixture
def mock():
    """A function that starts a mock server, whose ``fault`` may answer any request."""

    def start(fault=lambda request: None):
        server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.fault, server.credentials, server.headers = fault, [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}).start()
        stack.callback(server.shutdown)
        return server

    with ExitStack() as stack:
        yield start


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds that the client asked to sleep for. It does not really sleep."""
    taken = []
    monkeypatch.setattr(client, "time", SimpleNamespace(sleep=taken.append))
    return taken


@pytest.fixture
def collect(cli):
    return lambda url, *options: cli(
        "collect", "--prometheus", url, *PERIOD, "--out", "usage.csv", *options
    )


def assert_whole():
    """Check that the file has the mock's whole hour: twelve steps of 2 cores."""
    trace = read_trace("usage.csv")
    assert (len(trace.time), trace.duration, *trace.mean_load) == (12, 3600, 2)


def assert_one_error(run, words):
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert words in run.err


@pytest.mark.parametrize(
    ("status", "body", "headers", "words", "tries"),
    [
        pytest.param(
            200,
            EMPTY | {"warnings": ["a store is down"]},
            {},
            "warns: a store is down",
            1,
            id="a warning",
        ),
        pytest.param(200, EMPTY | {"isPartial": True}, {}, "it is partial", 1, id="partial"),
        pytest.param(
            200, "<!DOCTYPE html><title>Sign in</title>", {}, "a web page", 1, id="a login page"
        ),
        pytest.param(
            200, {"status": "success", "data": ["up"]}, {}, "something else", 1, id="other JSON"
        ),
        pytest.param(200, "", {}, "something else", 1, id="no body"),
        pytest.param(
            200, matrix([[1_699_927_200, "many"]]), {}, "not a number", 1, id="a value is text"
        ),
        pytest.param(
            200, matrix([1, 2]), {}, "pairs of time and value", 1, id="values are not pairs"
        ),
        pytest.param(
            200, error("no such tenant"), {}, "no such tenant", 1, id="an error with status 200"
        ),
        pytest.param(
            400,
            error("parse error\n\x1b[2J"),
            {},
            "HTTP 400: parse error [2J",
            1,
            id="terminal codes",
        ),
        pytest.param(
            400,
            "no org id",
            {"Content_Type": "text/plain"},
            "HTTP 400: no org id",
            1,
            id="plain text",
        ),
        pytest.param(401, "", {}, "SBP_GYM_PROMETHEUS_TOKEN", 1, id="401 with no reason"),
        pytest.param(
            401, "no org id\n", {}, "HTTP 401: no org id. If it needs a header", 1, id="401 in text"
        ),
        pytest.param(401, error("no org id"), {}, "HTTP 401: no org id. ", 1, id="401 in JSON"),
        pytest.param(
            401,
            "[auth] no org id",
            {},
            "HTTP 401: [auth] no org id. ",
            1,
            id="401 that begins like JSON",
        ),
        pytest.param(
            403,
            {"message": "Not signed."},
            {},
            "HTTP 403: Not signed. If",
            1,
            id="403 with a message",
        ),
        pytest.param(
            403,
            {"error": {"code": 403, "message": "quota exceeded"}},
            {},
            "403: quota exceeded",
            1,
            id="403 with a nested message",
        ),
        pytest.param(414, "<html>", {}, "HTTP 414", 2, id="too long even by POST"),
        pytest.param(
            404, "no such workspace", {}, "HTTP 404: no such workspace", 1, id="not found"
        ),
        pytest.param(
            400,
            error(f"in {'query ' * 500}: no such function"),
            {},
            "no such function",
            1,
            id="a long reason",
        ),
        pytest.param(
            302, "", {"Location": "/again"}, "redirects too many times", 6, id="a loop of redirects"
        ),
        pytest.param(503, "<html>", {}, "HTTP 503 (tried 4 times)", 4, id="unavailable"),
        pytest.param(
            429,
            error("rate limit exceeded"),
            {},
            "rate limit exceeded (tried 4 times)",
            4,
            id="rate limited",
        ),
        pytest.param(200, json.dumps(EMPTY)[:-5], {}, "cut short", 4, id="JSON cut short"),
        pytest.param(
            200,
            EMPTY,
            {"Content_Length": 999},
            "before the end of the reply",
            4,
            id="body cut short",
        ),
        pytest.param(
            422,
            error("too many samples"),
            {},
            "too many samples, even for a single step",
            4,
            id="too large for one step",
        ),
    ],
)
def test_a_failure_midway_changes_no_file(mock, collect, status, body, headers, words, tries):
    """The first two replies, on the labels and the scrape interval, are good."""

    def fault(request):
        if len(server.credentials) > 2:
            request.answer(status, body, **headers)

    server = mock(fault)
    Path("usage.csv").write_text("last month's")
    assert_one_error(collect(server.url), words)
    assert len(server.credentials) == 2 + tries
    assert {path.name: path.read_text() for path in Path().iterdir()} == {
        "usage.csv": "last month's"
    }


def test_it_tries_again_after_longer_and_longer_pauses(mock, collect, pauses):
    faults = [(502, {}), (429, {"Retry_After": 30}), (500, {})]

    def fault(request):
        if faults:
            status, headers = faults.pop(0)
            request.answer(status, **headers)

    assert collect(mock(fault).url).code == 0
    assert pauses == [1, 30, 4]
    assert_whole()


def test_a_server_that_is_not_listening_or_has_no_tls_is_named(mock, collect):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{ours.getsockname()[1]}"
        assert_one_error(collect(url), f"{url}: cannot connect: Connection refused (tried 4 times)")
    assert_one_error(collect(mock().url.replace("http", "https")), "no secure connection")


def test_a_server_that_hangs_is_given_up(mock, collect, monkeypatch):
    def hang(request):
        request.rfile.read()  # Until the client is gone.
        request.is_answered = True

    monkeypatch.setattr(client, "_TIMEOUT", 0.05)
    assert_one_error(collect(mock(hang).url), "did not answer in time (tried 4 times)")


@pytest.mark.parametrize(
    ("status", "body"),
    [
        pytest.param(
            400,
            error("exceeded maximum resolution of 11,000 points per timeseries"),
            id="too many points",
        ),
        pytest.param(503, error("query timed out in expression evaluation"), id="timed out"),
        pytest.param(
            422,
            error("the query hit the max number of chunks limit (limit: 2000000 chunks)"),
            id="too many chunks",
        ),
        pytest.param(
            422,
            error("the query hit the aggregated chunks size limit (limit: 100 bytes)"),
            id="chunks too large",
        ),
        pytest.param(
            500,
            error("expanding series: limit 2000000 violated (got 2000033)"),
            id="limit violated",
        ),
        pytest.param(
            422,
            error(f"cannot execute {'query ' * 500}: not enough memory for processing 9 points"),
            id="out of memory",
        ),
        pytest.param(
            422,
            error("cannot select more than -search.maxSamplesPerQuery=1000 samples"),
            id="too many samples",
        ),
        pytest.param(500, "rpc error: code = ResourceExhausted", id="resource exhausted"),
        pytest.param(400, "Too many time series", id="too many series"),
        pytest.param(413, "", id="413"),
        pytest.param(200, EMPTY | {"warnings": ["exceeded series limit"]}, id="a store's warning"),
        pytest.param(504, "<html>", id="gateway timeout"),
        pytest.param(200, " " * 1000, id="reply too large"),
    ],
)
def test_a_query_that_is_too_large_is_split(mock, collect, monkeypatch, status, body):
    monkeypatch.setattr(client, "_MOST_BYTES", 500)
    server = mock(lambda request: len(request.times) > 5 and request.answer(status, body))
    assert collect(server.url).code == 0
    assert_whole()


@pytest.mark.parametrize("status", [414, 431])
def test_a_query_too_long_for_a_proxy_goes_in_the_body(mock, collect, prometheus, status):
    """The proxy allows 8 KB, as nginx does, and sends what it accepts on to the real server."""

    def proxy(request):
        if len(request.path) > 8192:
            request.answer(status, "<html>")
        else:
            methods.add(request.command)
            request.answer(307, Location=prometheus + request.path)

    methods = set()
    namespaces = ",".join(["shop", *(f"a-team-with-no-pods-{number}" for number in range(40))])
    assert collect(mock(proxy).url, "--namespace", namespaces).code == 0
    assert methods == {"GET", "POST"}
    assert read_trace("usage.csv").limits.tolist() == [[4], [8]]


def test_a_server_that_cannot_give_owners_costs_only_a_warning(mock, collect):
    def refuse(request):
        if "kube_pod_owner" in request.fields["query"]:
            request.answer(422, error("too many samples"))

    assert "WARNING: The trace has no containers, and owners" in collect(mock(refuse).url).err
    assert_whole()


def test_a_server_that_cannot_give_exact_times_costs_only_a_warning(mock, collect):
    def refuse(request):
        if "timestamp(" in request.fields["query"]:
            request.answer(422, error("too many samples"))

    assert "WARNING: Each pod counts for the whole of its first" in collect(mock(refuse).url).err
    assert_whole()


def test_times_that_a_cache_rounds_are_put_back(mock, collect):
    def round_down(request):
        request.answer(200, matrix([[time - time % 300, "2"] for time in request.times]))

    run = collect(mock(round_down).url, "--until", "2023-11-14T02:01Z")
    assert ("WARNING" in run.err, "from 2023-11-14 01:01:00" in run.out) == (False, True)
    assert_whole()


def test_slow_work_shows_progress(mock, collect, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    assert "collecting pods: 50%" in collect(mock().url, "--since", "1000m", "--step", "1m").err


def test_the_token_is_sent_but_neither_printed_nor_stored(mock, collect, monkeypatch):
    monkeypatch.setenv("SBP_GYM_PROMETHEUS_TOKEN", f"{TOKEN}\n")
    server = mock()
    run = collect(server.url)
    assert set(server.credentials) == {f"Bearer {TOKEN}"}
    assert TOKEN not in run.out + run.err + Path("usage.csv").read_text()
    for body in (error(f"bad token {TOKEN}"), EMPTY | {"warnings": [f"bad token {TOKEN}"]}):
        repeating = mock(lambda request, body=body: request.answer(200, body))
        assert_one_error(collect(repeating.url), "bad token ***")


def test_a_password_in_the_address_is_sent_but_not_printed(mock, collect):
    def repeat(request):
        request.answer(400, error(f"{request.headers['Authorization']} is ann:p@ss/word"))

    server = mock(repeat)
    run = collect(server.url.replace("//", "//ann:p%40ss%2Fword@"))
    assert server.credentials == [f"Basic {base64.b64encode(b'ann:p@ss/word').decode()}"]
    assert run.err == f"error: {server.url}: it answered HTTP 400: Basic *** is ann:***\n"


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
@pytest.mark.parametrize("login", ["", "ann:secret@"], ids=["token", "password"])
def test_credentials_follow_no_redirect_to_another_server(
    mock, collect, monkeypatch, status, login
):
    monkeypatch.setenv("SBP_GYM_PROMETHEUS_TOKEN", "" if login else TOKEN)
    other = mock()
    first = mock(lambda request: request.answer(status, Location=other.url + request.path))
    assert collect(first.url.replace("//", f"//{login}")).code == 0
    assert all(first.credentials)
    assert set(other.credentials) == {None}


def test_the_token_follows_a_redirect_within_its_server(mock, collect, monkeypatch):
    def move(request):
        if not request.path.startswith("/moved"):
            request.answer(307, Location=f"/moved{request.path}")

    monkeypatch.setenv("SBP_GYM_PROMETHEUS_TOKEN", TOKEN)
    server = mock(move)
    assert collect(server.url).code == 0
    assert set(server.credentials) == {f"Bearer {TOKEN}"}


def test_headers_are_sent_but_neither_printed_nor_stored(mock, collect):
    def need_a_tenant(request):
        if request.headers["X-Scope-OrgID"] != "blue-team":
            request.answer(401, "no org id")

    server = mock(need_a_tenant)
    assert_one_error(collect(server.url), "no org id")
    run = collect(server.url, "--header", "X-Scope-OrgID: blue-team", "--header", "X-Key:a:b")
    assert_whole()
    assert server.headers[-1]["X-Key"] == "a:b"
    assert "blue-team" not in run.out + run.err + Path("usage.csv").read_text()


@pytest.mark.parametrize(
    ("header", "repeated"),
    [
        pytest.param("X-Scope-OrgID: blue-team", "blue-team", id="a tenant"),
        pytest.param("X-Scope-OrgID: blue-team|red-team", "red-team", id="one of two tenants"),
        pytest.param("X-Scope-OrgID: 1", "1", id="a short tenant"),
        pytest.param("Authorization: Bearer invented/key", "invented/key", id="a bearer token"),
        pytest.param(
            "Authorization: Bearer invented/key", "invented%2Fkey", id="escaped for a URL"
        ),
        pytest.param("Cookie: theme=dark; login=invented", "invented", id="a cookie"),
        pytest.param('X-Key: in"vented', 'in\\"vented', id="escaped for JSON"),
    ],
)
def test_a_header_that_the_server_repeats_is_hidden(mock, collect, header, repeated):
    server = mock(lambda request: request.answer(401, f"{repeated} is unknown"))
    assert_one_error(collect(server.url, "--header", header), "HTTP 401: *** is unknown")


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_headers_follow_a_redirect_only_within_their_server(mock, collect, status):
    def move_twice(request):
        is_moved = request.path.startswith("/moved")
        request.answer(status, Location=(other.url if is_moved else "/moved") + request.path)

    other, first = mock(), mock(move_twice)
    assert collect(first.url, "--header", "X-Scope-OrgID: blue-team").code == 0
    assert {headers["X-Scope-OrgID"] for headers in first.headers} == {"blue-team"}
    assert {headers["X-Scope-OrgID"] for headers in other.headers} == {None}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        pytest.param(["--header", "secret"], "--header takes 'NAME: VALUE'", id="no name"),
        pytest.param(["--header", "X-Key=secret"], "--header takes 'NAME: VALUE'", id="no colon"),
        pytest.param(["--header", "X-Key:", "secret"], "in quotes", id="not in quotes"),
        pytest.param(["--header", "X-Key: secret\nX-Other: secret"], "on one line", id="two lines"),
        pytest.param(["--header", "X-Key: secret€"], "in ASCII", id="not ASCII"),
        pytest.param(
            ["--header", "X-Key: secret", "--header", "x-key: secret"],
            "the same name",
            id="a name twice",
        ),
        pytest.param(["--header", "Authorization: Basic secret"], "not both", id="beside a token"),
    ],
)
def test_bad_headers_are_refused_unseen(mock, collect, monkeypatch, options, words):
    monkeypatch.setenv("SBP_GYM_PROMETHEUS_TOKEN", TOKEN)
    server = mock()
    run = collect(server.url, *options)
    assert_one_error(run, words)
    assert "secret" not in run.err
    assert server.headers == []


@pytest.mark.parametrize(
    "out",
    ["folder.csv", "file/a.csv", "file/new/a.csv", f"{'a' * 250}.csv"],
    ids=["a folder", "within a file", "deep within a file", "too long a name"],
)
def test_a_file_that_cannot_be_written_is_found_before_any_request(mock, collect, out):
    Path("folder.csv").mkdir()
    Path("file").touch()
    server = mock()
    assert_one_error(collect(server.url, "--out", out), f"error: {out}: cannot write it")
    assert server.headers == []
    assert sorted(path.name for path in Path().iterdir()) == ["file", "folder.csv"]


def test_missing_folders_are_made_only_for_a_collection_that_succeeds(mock, collect):
    collect(mock(lambda request: request.answer(400)).url, "--out", "new/usage.csv")
    assert list(Path().iterdir()) == []
    assert collect(mock().url, "--out", "new/usage.csv").code == 0


def test_a_redirect_to_a_login_page_is_named(mock, collect):
    login = mock(lambda request: request.answer(200, "<html>Sign in</html>"))
    proxy = mock(lambda request: request.answer(302, Location=f"{login.url}/?state=private"))
    run = collect(proxy.url)
    assert_one_error(
        run, f"a web page in place of Prometheus's data, after a redirect to {login.url},"
    )
    assert "private" not in run.err


@pytest.mark.parametrize(
    ("address", "token", "words"),
    [
        pytest.param("ann:secret@{host}", "", "must be an address", id="no scheme"),
        pytest.param("http://{host}/?key=secret", "", "must be an address", id="a query"),
        pytest.param(
            "http://{host}/secret@{host}", "", "must be an address", id="an at sign in the path"
        ),
        pytest.param("http://{host}secret", "", "must be an address", id="a bad port"),
        pytest.param("http://ann:secret@{host}", "secret", "not both", id="password and token"),
        pytest.param(
            "http://{host}", "Bearer secret", "the token alone", id="a space in the token"
        ),
        pytest.param("http://{host}", "secret\nsecret", "the token alone", id="two lines of token"),
    ],
)
def test_bad_credentials_are_refused_unseen(mock, collect, monkeypatch, address, token, words):
    monkeypatch.setenv("SBP_GYM_PROMETHEUS_TOKEN", token)
    server = mock()
    run = collect(address.format(host=server.url.removeprefix("http://")))
    assert_one_error(run, words)
    assert "secret" not in run.err
    assert server.credentials == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        pytest.param(
            ["--since", "yesterday"], "--since needs a length of time", id="since is a word"
        ),
        pytest.param(["--since", "nan"], "--since needs a length of time", id="since is NaN"),
        pytest.param(["--since", "2m"], "at least a step of 300 s", id="shorter than a step"),
        pytest.param(
            ["--since", "2024-01-01"], "at least a step of 300 s", id="since is after until"
        ),
        pytest.param(["--since", "9999w"], "between the years", id="before 1970"),
        pytest.param(
            ["--since", "30d", "--step", "1s"], "give a longer --step", id="too many steps"
        ),
        pytest.param(["--step", "0"], "--step must be positive", id="a step of zero"),
        pytest.param(["--step", "500ms"], "--step must be whole seconds", id="a fractional step"),
        pytest.param(
            ["--namespace", 'a"b'],
            "--namespace takes a namespace's name",
            id="a quote in a namespace",
        ),
        pytest.param(
            ["--namespace", "shop", "--hosts"], "hosts have no namespace", id="hosts in a namespace"
        ),
        pytest.param(["--label", "site"], "--label takes NAME=VALUE", id="a label with no value"),
        pytest.param(["--label", "site!=east"], "--label takes NAME=VALUE", id="a negated label"),
        pytest.param(["--label", 'a"}=b'], "--label takes NAME=VALUE", id="a quote in a label"),
        pytest.param(
            ["--label", "site=a", "--label", "site=b"],
            "cannot be both 'a' and 'b'",
            id="a label twice",
        ),
        pytest.param(
            ["--label", "cluster=a", "--cluster", "b"], "cannot be both", id="a cluster twice"
        ),
        pytest.param(["--label", "site=\udcff"], "not valid UTF-8", id="not UTF-8"),
        pytest.param(
            ["--out", "usage.xlsx"], "must end in .csv or .parquet", id="an unknown suffix"
        ),
    ],
)
def test_bad_options_are_refused_before_any_request(mock, collect, options, words):
    server = mock()
    assert_one_error(collect(server.url, *options), words)
    assert server.credentials == []


def test_there_is_no_default_address(cli):
    assert "Missing option '--prometheus'" in cli("collect", "--out", "usage.csv").err


def test_a_newer_format_version_is_refused(mock, collect, cli):
    collect(mock().url)
    Path("newer.csv").write_text(Path("usage.csv").read_text().replace(",3\n", ",99\n"))
    assert_one_error(cli("inspect", "newer.csv"), "format version 99 needs a newer release")
