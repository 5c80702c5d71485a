"""The command and its server: whom it answers, its limits, its tabs and its end."""

import asyncio
import json
import signal
import subprocess
import sys
import time

import httpx
import psutil
import pytest
from browsing import served

from twinopt.cli import main
from twinopt.explore.request import MAX_REQUEST, Request
from twinopt.explore.server import _listening
from twinopt.explore.tab import Tab

FLAT = """\
metric: {coordinates: [t, x], line_element: -dt^2 + dx^2}
start: {t: 0, x: 0}
end: {t: 5, x: 3}
twins: {free: {}}
"""
# A census of this many laps takes minutes.
ENDLESS = """\
metric: schwarzschild
parameters: {M: 1}
start: {t: 0, r: 6, theta: pi/2, phi: 0}
end: {t: 3000, r: 7, theta: pi/2, phi: 1}
twins: {fall: {geodesics: all}}
"""


@pytest.fixture(scope="module")
def server():
    with served(stderr=subprocess.PIPE) as process:
        yield process


@pytest.fixture
def client(server):
    with httpx.Client(base_url=server.address, trust_env=False, timeout=120) as client:
        yield client


def asking(client, tab, serial, text):
    return client.stream(
        "POST", "ask", json={"tab": tab, "serial": serial, "action": "type", "text": text}
    )


def age(client, tab, serial, text):
    with asking(client, tab, serial, text) as response:
        answers = [json.loads(line) for line in response.iter_lines()]
    assert answers[-1] == {"state": "settled"}
    return float(answers[-2]["picture"]["twins"][0]["age"])


def test_it_listens_on_loopback_only(server):
    with _listening(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"
    if psutil.POSIX:  # Wine cannot list a process's sockets
        sockets = psutil.Process(server.pid).net_connections()
        assert [each.laddr.ip for each in sockets if each.status == "LISTEN"] == ["127.0.0.1"]


def test_another_host_or_origin_is_refused(client):
    port, own = client.base_url.port, str(client.base_url).rstrip("/")
    for headers in ({}, {"Origin": own}, {"Host": f"localhost:{port}"}):
        assert client.get("examples.json", headers=headers).status_code == 200
    hosts = [f"example.test:{port}", f"localhost.example.test:{port}", "127.0.0.1:1"]
    origins = ["null", "http://example.test", f"{own}0", own.replace("http", "https")]
    for headers in [*({"Host": host} for host in hosts), *({"Origin": o} for o in origins)]:
        assert client.get("examples.json", headers=headers).status_code == 403
        assert client.post("ask", headers=headers, json={}).status_code == 403


def test_it_serves_only_the_page(client):
    assert "default-src 'self'" in client.get("").headers["content-security-policy"]
    for path in ("server.py", "..%2Fserver.py", "page/main.js", "%2E%2E/pyproject.toml"):
        assert client.get(path).status_code == 404


def test_bad_and_oversized_requests_are_refused(client):
    drag = b'{"tab": "a", "serial": 1, "action": "drag", "text": "", %s}'
    faults = b'"to": [0, 1e999]', b'"to": [0, NaN]', b'"target": "\xff"', b'"other": 1'
    for content in (b"{", *(drag % fault for fault in faults)):
        assert client.post("ask", content=content).status_code == 400
    assert client.post("ask", json={"tab": "a", "serial": 1, "action": "save"}).status_code == 400
    assert client.post("ask", content=b" " * (MAX_REQUEST + 1)).status_code == 413


def test_a_slow_solve_holds_up_no_other_tab_and_the_next_request_cancels_it(client):
    with asking(client, "slow", 1, ENDLESS) as response:
        lines = response.iter_lines()
        assert json.loads(next(lines))["picture"]["twins"][0]["state"] == "pending"
        assert json.loads(next(lines)) == {"problems": []}
        assert age(client, "other", 1, FLAT) == pytest.approx(4)
        assert age(client, "slow", 3, FLAT.replace("x: 3", "x: 4")) == pytest.approx(3)
        assert list(lines) == []
    with asking(client, "slow", 2, FLAT) as overtaken:
        assert overtaken.read() == b""
    with asking(client, "other", 2, FLAT + "#" * 1_000_000) as response:
        assert "larger than the limit" in json.loads(response.read())["problems"][0]["message"]


def test_it_solves_an_example_of_its_gallery(client):
    examples = {
        each["name"]: each["text"] for each in client.get("examples.json").json()["examples"]
    }
    with asking(client, "other", 3, examples["three_twins"]) as response:
        *_, last, end = map(json.loads, response.iter_lines())
    ages = {twin["name"]: float(twin["age"]) for twin in last["picture"]["twins"]}
    assert end == {"state": "settled"} and max(ages, key=ages.get) == "thrown"
    assert ages["hovering"] == pytest.approx(120 * (1 - 2 / 8) ** 0.5)


@pytest.mark.parametrize("how", ["leaves", "vanishes"])
def test_a_tab_that_goes_in_the_middle_of_a_census_loses_its_workers(server, client, how):
    def workers():
        return set(psutil.Process(server.pid).children(recursive=True))

    age(client, f"before it {how}", 1, FLAT)  # which takes any workers that were started ahead
    others = workers()
    with asking(client, how, 1, ENDLESS) as response:
        lines = response.iter_lines()
        assert ["picture" in next(lines), "problems" in next(lines)] == [True, True]
        assert workers() > others
        if how == "leaves":
            client.post(f"leave/{how}")
            assert list(lines) == []
    deadline = time.monotonic() + 60
    while workers() != others:
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_worker_that_does_not_start_is_explained_and_tried_again(monkeypatch):
    async def last_answer(tab, serial):
        request = Request(tab="", serial=serial, action="open", text=FLAT)
        return json.loads([line async for line in tab.answers(request)][-1])

    async def visit():
        with monkeypatch.context() as patch:
            patch.setattr("twinopt.study.processes._MAIN", "raise SystemExit(3)")
            tab = Tab()
            first = await last_answer(tab, 1)
        try:
            return first, await last_answer(tab, 2)
        finally:
            tab.close()

    first, second = asyncio.run(visit())
    assert "did not start (it ended with status 3)" in first["problems"][0]["message"]
    assert (first["state"], second["state"]) == ("broken", "settled")


def test_a_taken_port_and_a_bad_config_are_explained(client, tmp_path, capsys):
    assert main(["explore", "--no-browser", "--port", str(client.base_url.port)]) == 2
    assert "leave out --port" in capsys.readouterr().err
    (tmp_path / "bad.yaml").write_text(FLAT.replace("x: 3", "y: 3"))
    assert main(["explore", "--no-browser", str(tmp_path / "bad.yaml")]) == 2
    assert "bad.yaml:3: end.y" in capsys.readouterr().err


def test_the_other_commands_do_not_import_the_server():
    script = (
        "import sys, twinopt.cli, twinopt.study.api, twinopt.report.folder\n"
        "assert not {'starlette', 'uvicorn', 'twinopt.explore'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C is not a signal to send there")
def test_ctrl_c_stops_it_and_its_workers_in_the_middle_of_a_solve(server, client):
    """Last, as it ends the module's server."""
    with asking(client, "slow", 9, ENDLESS) as response:
        lines = response.iter_lines()
        assert ["picture" in next(lines), "problems" in next(lines)] == [True, True]
        workers = psutil.Process(server.pid).children()
        server.send_signal(signal.SIGINT)
        assert server.wait(20) == 130
    assert workers
    psutil.wait_procs(workers, 0.1)
    assert [w for w in workers if w.is_running() and w.status() != psutil.STATUS_ZOMBIE] == []
    assert server.stderr.read().splitlines()[1:] == ["interrupted"]
