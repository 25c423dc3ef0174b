"""Network namespaces, which stand for hosts. Nothing in one can reach past its own links."""

import os
import shutil
import subprocess


def why_no_namespaces():
    if not all(map(shutil.which, ["ip", "unshare", "nsenter"])):
        return "network namespaces need Linux, with iproute2 and util-linux"
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        return "making a network namespace needs root"
    return None


class Namespace:
    """It lasts until it is closed, or this process dies."""

    def __init__(self):
        self.holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "ip link set lo up && echo && exec cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self.holder.stdout.readline()
        path = f"/proc/{self.holder.pid}/ns/net"
        self.prefix, self.id = ["nsenter", f"--net={path}"], os.stat(path).st_ino

    def run(self, script):
        return subprocess.check_output([*self.prefix, "sh", "-ec", script], text=True)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.holder.kill()
        self.holder.communicate()
