"""Ray across hosts, with a network that fails."""

import time

import pytest

import fwask
from tests.helpers import Script, lines, wait_until
from tests.hosts import ray_hosts
from tests.network import why_no_namespaces

pytestmark = pytest.mark.slow

DRIVER = """
    import os, sys, time, fwask
    from fwask.evaluators import RayEvaluator

    here = os.getcwd()

    def objective(x):
        host = str(os.stat("/proc/self/ns/net").st_ino)
        with open(f"{here}/calls", "a+") as file:
            file.write(f"{host}\\n")
            file.seek(0)
            turn = file.read().split().count(host)
        while not {"go", f"go {host} {turn}"} & set(os.listdir(here)):
            time.sleep(0.05)
        return x[0]

    evaluator = RayEvaluator(2, sys.argv[1])
    fwask.minimize(objective, [(0, 1)], 40, evaluator=evaluator, journal="run.jsonl")
"""


@pytest.fixture(scope="module")
def hosts():
    if reason := why_no_namespaces():
        pytest.skip(reason)
    with ray_hosts(2) as hosts:
        yield hosts


def test_a_link_is_cut_briefly_and_then_for_long(hosts, tmp_path):
    def done():
        return [it for it in fwask.load(tmp_path / "run.jsonl").trials if it.status == "done"]

    def calls(i):
        return lines(tmp_path / "calls").count(str(hosts.hosts[i].id))

    def one_more(i):
        """The trial on this host ends, and the next one begins."""
        (tmp_path / f"go {hosts.hosts[i].id} {calls(i)}").touch()

    with Script(tmp_path, DRIVER, hosts.address, prefix=hosts.prefix(0)) as script:
        wait_until(lambda: calls(1) and calls(2))
        hosts.cut(2)
        one_more(2)
        time.sleep(1)
        assert not done()
        hosts.restore(2)
        wait_until(lambda: len(done()) == 1 and calls(2) == 2)

        hosts.cut(2)
        one_more(2)  # This result never arrives in time.
        wait_until(lambda: "was lost" in script.log.read_text())
        hosts.restore(2)
        hosts.start_ray(2, 1)  # A node that Ray has given up ends itself.
        wait_until(lambda: calls(2) == 3)
        (tmp_path / "go").touch()
        script.finish()
    trials = fwask.load(tmp_path / "run.jsonl").trials
    assert [(it.status, it.value) for it in trials] == [("done", it.x[0]) for it in trials]
    assert (len(trials), calls(0), calls(1) + calls(2)) == (40, 0, 41)
    assert [*map(hosts.outside_requests, range(3))] == [0, 0, 0]


def test_a_request_that_has_no_route_is_counted(hosts):
    before = hosts.outside_requests(2)
    hosts.hosts[2].run("ip link set eth0 down; ! bash -c ': </dev/udp/10.9.0.1/6379' 2>&1")
    assert hosts.outside_requests(2) > before
