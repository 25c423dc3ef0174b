"""A Ray cluster on hosts that are network namespaces, joined by a switch that has no way out."""

import contextlib
import json
import os
import secrets
import subprocess
import sys
import tempfile

from fwask.evaluators import guard
from tests.network import Namespace

# So that Ray gives up a silent node in some 8 s, and not in a minute.
IMPATIENT = {"health_check_period_ms": 1000, "health_check_timeout_ms": 2000}
IMPATIENT |= {"health_check_failure_threshold": 3}
# Left to itself, "ray start" asks for cloud metadata and looks up a route to a public address.
RAY_START = """
import sys
from fwask.evaluators.ray.startup import loopback_only

with loopback_only():
    from ray._private import ray_constants, services
    from ray.scripts.scripts import start

    ray_constants.ENABLE_RAY_CLUSTER = True
    services.get_node_ip_address = lambda *_: sys.argv[1]
    start(["--node-ip-address", *sys.argv[1:]])
"""


class Hosts:
    """Host 0 is the head, which has no CPUs."""

    address = "10.9.0.1:6379"

    def __init__(self, stack, count):
        self.folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="ray-", dir="/tmp"))
        self.switch, *self.hosts = (stack.enter_context(Namespace()) for _ in range(count + 1))
        self.mark = guard.new_mark()
        guard.start_guardian(self.mark, [os.getpid()])
        stack.callback(guard.reap, self.mark)
        self.secret = ["env", "RAY_AUTH_MODE=token", f"RAY_AUTH_TOKEN={secrets.token_hex()}"]
        self.switch.run("ip link add name switch type bridge; ip link set switch up")
        for i, host in enumerate(self.hosts):
            self.switch.run(
                f"ip link add name port{i} type veth peer name eth0 netns {host.holder.pid};"
                f"ip link set port{i} master switch up"
            )
            host.run(f"ip addr add 10.9.0.{i + 1}/24 dev eth0; ip link set eth0 up")

    def prefix(self, i):
        return [*self.hosts[i].prefix, *self.secret]

    def start_ray(self, i, cpus):
        head = ["--head", "--include-dashboard=false", f"--temp-dir={self.folder}"]
        head += [f"--system-config={json.dumps(IMPATIENT)}"]
        words = [f"10.9.0.{i + 1}", f"--num-cpus={cpus}", f"--object-store-memory={2**27}"]
        words += [f"--address={self.address}"] if i else head
        with tempfile.TemporaryFile("w+") as log:
            started = subprocess.run(
                [*self.prefix(i), sys.executable, "-c", RAY_START, *words],
                env=os.environ | {self.mark: "1", "SPT_NOENV": "1"},
                stdout=log,
                stderr=log,
            )
            log.seek(0)
            assert not started.returncode, log.read()

    def cut(self, i):
        """Its packets vanish, and neither end is told."""
        self.switch.run(f"ip link set port{i} nomaster")

    def restore(self, i):
        self.switch.run(f"ip link set port{i} master switch")

    def outside_requests(self, i):
        """Attempts to reach an address beyond the switch, as the kernel has counted them."""
        names, counts = self.hosts[i].run("grep ^Ip: /proc/net/snmp").splitlines()
        return int(counts.split()[names.split().index("OutNoRoutes")])


@contextlib.contextmanager
def ray_hosts(workers):
    """A head and some hosts of one CPU."""
    with contextlib.ExitStack() as stack:
        hosts = Hosts(stack, workers + 1)
        for i in range(workers + 1):
            hosts.start_ray(i, int(i > 0))
        yield hosts
