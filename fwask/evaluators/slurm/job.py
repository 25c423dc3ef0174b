"""What a job does on its node."""

import contextlib
import json
import mmap
import multiprocessing
import os
import shlex
import signal
import sys
import time
import traceback
from multiprocessing.process import BaseProcess
from pathlib import Path

from fwask.evaluators import guard
from fwask.evaluators.process import BOOT, describe_exit, thread_variables
from fwask.evaluators.slurm.files import LATEST_FILE, Files, Order, Reply
from fwask.evaluators.slurm.notice import stop_notice, warning_seconds
from fwask.evaluators.transport import Receiver

_TICK_SECONDS = 0.25
# In SLURM 22.05 and 23.02, srun does not inherit --cpus-per-task from its job.
_PASS_ON_CPUS = (
    '[ -z "$SLURM_CPUS_PER_TASK" ] || '
    'export SRUN_CPUS_PER_TASK="${SRUN_CPUS_PER_TASK:-$SLURM_CPUS_PER_TASK}"'
)


def script_for(folder: Path, options: list[str]) -> str:
    """Return the script that runs `serve` on an attempt's folder, in a job with these options."""
    paths = [os.path.abspath(path) for path in sys.path]
    arguments = json.dumps([paths, str(folder), warning_seconds(options)])
    words = [sys.executable, "-P", "-u", "-c", BOOT.format(module=__name__), arguments]
    threads = [f'export {name}="${{SLURM_CPUS_PER_TASK:-1}}"' for name in thread_variables()]
    return "\n".join(["#!/bin/sh", *threads, _PASS_ON_CPUS, f"exec {shlex.join(words)}\n"])


def serve(folder: str, warning: int | None = None) -> None:
    """Claim an attempt, evaluate its trial and write the reply.

    The trial runs in a child process, so that its time-out or death is reported even with no
    driver. ``warning`` is the result of `warning_seconds`.
    """
    files, deadline = Files(Path(folder)), time.monotonic() + LATEST_FILE
    while (order := files.order()) is None or not files.folder.with_name(order.cargo).exists():
        if time.monotonic() > deadline:
            sys.exit(f"this node cannot see what fwask wrote to {folder}")
        time.sleep(1)
    if not files.claim():
        return
    mark, started = guard.new_mark(), time.time()
    paused = mmap.mmap(-1, 1)  # The child sets this shared byte to stop the time-out's clock.
    child = multiprocessing.get_context("fork").Process(
        target=_evaluate, args=(files, order, mark, started, warning, paused)
    )
    child.start()
    _await(child, order.timeout or float("inf"), paused)
    if child.exitcode is None:
        assert child.pid is not None
        os.kill(child.pid, signal.SIGSTOP)  # It must not report on programs as they are killed.
        ending = Reply("timeout", f"timed out after {order.timeout:g} s", order.cargo, started, 0)
    else:
        ending = Reply("died", f"it {describe_exit(child.exitcode)}", order.cargo, started, 0)
        if child.exitcode:
            guard.await_guardians([mark])
    guard.reap(mark, child.pid)
    child.kill()
    files.send(ending._replace(finished=time.time()))


def _await(child: BaseProcess, left: float, paused: mmap.mmap) -> None:
    """Wait up to ``left`` seconds for a child, not counting time suspended or ``paused``."""
    while child.exitcode is None and left > 0:
        began = time.monotonic()
        child.join(min(left, _TICK_SECONDS))
        if not paused[0]:
            left -= min(time.monotonic() - began, 4 * _TICK_SECONDS)


def _evaluate(
    files: Files, order: Order, mark: str, started: float, warning: int | None, paused: mmap.mmap
) -> None:
    parent, job = os.getppid(), os.environ.get("SLURM_JOB_ID", "0")
    os.setpgrp()
    guard.guard_worker(mark, [parent], group=os.getpid())
    with contextlib.suppress(OSError):
        os.chdir(order.directory)
        os.environ["PWD"] = order.directory
    try:
        receiver = Receiver(files.folder.with_name(order.cargo).read_bytes(), own_process=True)
    except (Exception, SystemExit):
        files.draft(Reply("unbuilt", traceback.format_exc(), order.cargo, started, time.time()))
        return
    report = receiver.answer(bytes.fromhex(order.job), order.slot)
    reply = Reply("report", report, order.cargo, started, time.time())
    paused[0] = True
    notice = stop_notice(job, files, warning)
    if notice or os.getppid() != parent:  # A signal to the whole job has killed the parent.
        reply = reply._replace(kind="stopped", content=notice or "CANCELLED")
    files.draft(reply)
    paused[0] = False
    try:
        receiver.close()
    except (Exception, SystemExit):
        traceback.print_exc()
    os._exit(0)  # Whatever threads or processes the objective has left.
