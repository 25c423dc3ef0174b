"""What a job does on its node."""

import contextlib
import json
import multiprocessing
import os
import shlex
import sys
import time
import traceback
from multiprocessing.process import BaseProcess
from pathlib import Path

from fwask.evaluators import guard
from fwask.evaluators.process import BOOT, describe_exit, thread_variables
from fwask.evaluators.slurm.files import LATEST_FILE, Files, Order, Reply
from fwask.evaluators.transport import Receiver

_TICK_SECONDS = 0.25


def script_for(folder: Path) -> str:
    """Return the batch script that runs `serve` on an attempt's folder."""
    arguments = json.dumps([[os.path.abspath(path) for path in sys.path], str(folder)])
    words = [sys.executable, "-P", "-u", "-c", BOOT.format(module=__name__), arguments]
    threads = [f'export {name}="${{SLURM_CPUS_PER_TASK:-1}}"' for name in thread_variables()]
    return "\n".join(["#!/bin/sh", *threads, f"exec {shlex.join(words)}\n"])


def serve(folder: str) -> None:
    """Claim an attempt, evaluate its trial and write the reply.

    The trial runs in a child process, so that its time-out or death is reported even with no
    driver.
    """
    files, deadline = Files(Path(folder)), time.monotonic() + LATEST_FILE
    while (order := files.order()) is None or not files.folder.with_name(order.cargo).exists():
        if time.monotonic() > deadline:
            sys.exit(f"this node cannot see what fwask wrote to {folder}")
        time.sleep(1)
    if not files.claim():
        return
    mark, started = guard.new_mark(), time.time()
    child = multiprocessing.get_context("fork").Process(
        target=_evaluate, args=(files, order, mark, started)
    )
    child.start()
    _await(child, order.timeout or float("inf"))
    if child.exitcode is None:
        ending = Reply("timeout", f"timed out after {order.timeout:g} s", order.cargo, started, 0)
    else:
        ending = Reply("died", f"it {describe_exit(child.exitcode)}", order.cargo, started, 0)
    guard.reap(mark, child.pid)
    child.kill()
    files.send(ending._replace(finished=time.time()))


def _await(child: BaseProcess, left: float) -> None:
    """Wait up to ``left`` seconds for a child, not counting time while the job is suspended."""
    while child.exitcode is None and left > 0:
        began = time.monotonic()
        child.join(min(left, _TICK_SECONDS))
        left -= min(time.monotonic() - began, 4 * _TICK_SECONDS)


def _evaluate(files: Files, order: Order, mark: str, started: float) -> None:
    os.setpgrp()
    guard.start_guardian(mark, [os.getppid()], group=os.getpid())
    os.environ[mark] = "1"
    with contextlib.suppress(OSError):
        os.chdir(order.directory)
        os.environ["PWD"] = order.directory
    try:
        receiver = Receiver(files.folder.with_name(order.cargo).read_bytes(), own_process=True)
    except (Exception, SystemExit):
        files.draft(Reply("unbuilt", traceback.format_exc(), order.cargo, started, time.time()))
        return
    report = receiver.answer(bytes.fromhex(order.job), order.slot)
    files.draft(Reply("report", report, order.cargo, started, time.time()))
    try:
        receiver.close()
    except (Exception, SystemExit):
        traceback.print_exc()
    os._exit(0)  # Whatever threads or processes the objective has left.
