"""A real one-node SLURM, in a network namespace that has nothing but loopback.

Its commands are reached through scripts of the same names, which enter that namespace. They also
note each call, and a test can put a script of its own before one, to play a site's quirks.
"""

import contextlib
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.helpers import lines, wait_until
from tests.network import Namespace, why_no_namespaces

COMMANDS = ["sbatch", "squeue", "scancel", "scontrol", "sinfo"]
CPUS = 8
CONFIGURATION = """
ClusterName=local
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={home}/munge.sock
StateSaveLocation={home}
SlurmdSpoolDir={home}
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=900
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
SlurmdParameters=config_overrides
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherParams=OverMemoryKill
JobAcctGatherFrequency=1
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
KillWait=1
NodeName={host} NodeAddr=127.0.0.1 CPUs={cpus} RealMemory=8000
PartitionName=all Nodes=ALL Default=YES
PartitionName=urgent Nodes=ALL PriorityTier=9
PartitionName=cheap Nodes=ALL GraceTime=30 MaxTime=1:00:00
"""


def why_no_slurm():
    if not all(map(shutil.which, ["slurmctld", "slurmd", "munged", *COMMANDS])):
        return "SLURM's tests need Debian's slurmctld, slurmd, slurm-client and munge on PATH"
    return why_no_namespaces()


class Slurm:
    def __init__(self, home, namespace):
        self.home, self.namespace, self.daemons = home, namespace, {}
        host = os.uname().nodename.partition(".")[0]
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, host=host, cpus=CPUS))
        self.host, self.bin = host, home / "bin"
        self.env = {"SLURM_CONF": f"{home}/slurm.conf", "PATH": f"{self.bin}:{os.environ['PATH']}"}
        self.bin.mkdir()
        for name in COMMANDS:
            enter = f"env SLURM_CONF={home}/slurm.conf {shlex.join(namespace.prefix)}"
            (self.bin / name).write_text(
                f'#!/bin/sh\nreal() {{ {enter} {shutil.which(name)} "$@"; }}\n'
                f"echo {name} >> {home}/calls\n"
                f"if [ -e {home}/{name}.quirk ]; then . {home}/{name}.quirk; fi\n"
                'real "$@"\n'
            )
            (self.bin / name).chmod(0o755)

    def start(self, name, *arguments):
        with (self.home / f"{name}.log").open("a") as log:
            words = [*self.namespace.prefix, name, *arguments]
            self.daemons[name] = subprocess.Popen(
                words, env=os.environ | self.env, stdout=log, stderr=log, start_new_session=True
            )

    def stop(self, name):
        daemon = self.daemons.pop(name)
        daemon.terminate()
        daemon.wait()

    def run(self, name, *arguments):
        words = [self.bin / name, *map(str, arguments)]
        return subprocess.run(words, capture_output=True, text=True, cwd=self.home).stdout

    def jobs(self, *states):
        """The ids of those in the queue."""
        chosen = [f"--states={','.join(states)}"] if states else []
        return self.run("squeue", "--noheader", "--format=%A", *chosen).split()

    def quirk(self, name, script):
        """Shell code to run first, in which `real` is the command itself."""
        (self.home / f"{name}.quirk").write_text(script)

    def calls(self, name):
        return lines(self.home / "calls").count(name)

    def settle(self):
        """Return to an idle cluster without quirks."""
        for path in self.home.glob("*.quirk"):
            path.unlink()
        if "slurmctld" not in self.daemons:
            self.start("slurmctld", "-D")
        self.run("scancel", "--me")
        wait_until(lambda: self.run("sinfo", "-h", "-o", "%T").split() == ["idle"])
        wait_until(lambda: not self.jobs())
        (self.home / "calls").unlink()


@contextlib.contextmanager
def slurm_cluster():
    with tempfile.TemporaryDirectory(prefix="slurm-") as name, Namespace() as namespace:
        home = Path(name)
        namespace.run("ip addr add 10.255.0.1/32 dev lo")  # Name look-ups want a second address.
        cluster = Slurm(home, namespace)
        (home / "key").write_bytes(os.urandom(128))
        (home / "key").chmod(0o600)
        files = {"key-file": "key", "socket": "munge.sock", "pid-file": "pid", "seed-file": "seed"}
        try:
            cluster.start("munged", "-Ff", *(f"--{key}={home / it}" for key, it in files.items()))
            wait_until((home / "munge.sock").exists)
            cluster.start("slurmctld", "-D")
            cluster.start("slurmd", "-D")
            cluster.settle()
            yield cluster
            cluster.settle()
        finally:
            for daemon in reversed(list(cluster.daemons)):
                cluster.stop(daemon)
