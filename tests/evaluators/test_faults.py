"""Random faults, against the pools and the dispatcher: each trial ends once, and the run ends."""

import contextlib
import itertools
import os
import signal
import sys
import time
from collections import Counter
from concurrent import futures

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import fwask
from fwask.evaluators import Evaluator, ExecutorEvaluator
from fwask.evaluators.slots import Lost, SlotPool, Worker
from fwask.evaluators.transport import Receiver, Sender
from tests.helpers import lines, note

FINAL = {  # What each fault comes to.
    "none": "done",
    "bad reply": "done",
    "raise": "failed",
    "bad exception": "failed",
    "bad job": "failed",
    "no pickle": "failed",
    "hang": "timeout",
}
LOSSES = ["kill", "terminate", "exit"]


class Unloadable(Exception):
    def __reduce__(self):
        return sys.exit, ("cannot be loaded",)


class Unpicklable:
    def __reduce__(self):
        raise TypeError("cannot be pickled")


def plans(most, fates=tuple(FINAL)):
    """For each trial, the ways in which it loses workers, and then its fate."""
    losses = st.lists(st.sampled_from(LOSSES), max_size=3)
    return st.lists(st.tuples(losses, st.sampled_from(fates)), min_size=1, max_size=most)


def behave(fault):
    if fault in ("raise", "bad exception"):
        raise ValueError if fault == "raise" else Unloadable
    return fwask.Outcome(1.0, info={"it": Unloadable()} if fault == "bad reply" else {})


def run(objective, plan, evaluator, retries, **options):
    """Returns the result, however the run ended, and the error that ended it."""
    cargo = {"bad job": Unloadable(), "no pickle": Unpicklable()}
    space = {"row": fwask.Integer(0, len(plan)), "cargo": fwask.Choice([None, *cargo.values()])}
    x0 = [{"row": row, "cargo": cargo.get(fate)} for row, (_, fate) in enumerate(plan)]
    seen, error = [], None
    options |= {"evaluator": evaluator, "retries": retries, "callback": seen.append}
    try:
        result = fwask.minimize(objective, space, len(plan), x0=x0, strategy="pso", **options)
    except (fwask.Interrupted, RuntimeError, ValueError, Unloadable, futures.CancelledError) as e:
        result, error = e.result, e
    finished = [trial.id for trial in result.trials if trial.status != "pending"]
    assert result.nfev == len(finished) and len({trial.id for trial in seen}) == len(seen)
    assert error is not None or sorted(trial.id for trial in seen) == finished
    return result, error


def check(result, plan, retries, attempts):
    for trial in (trial for trial in result.trials if trial.status != "pending"):
        losses, fate = plan[trial.id]
        if fate in ("bad job", "no pickle"):
            assert (trial.status, attempts[trial.id]) == ("failed", 0)
        else:
            assert trial.status == ("failed" if len(losses) > retries else FINAL[fate])
            assert attempts[trial.id] == min(len(losses), retries) + 1


class Faults:
    """The script of one run, for workers that live in this process, so that runs are quick."""

    now = None  # The objective is pickled, and finds the script here.

    def __init__(self, plan, starts, signal_at):
        self.plan, self.starts, self.signal_at = plan, iter(starts), signal_at
        self.attempts, self.waits, Faults.now = Counter(), itertools.count(), self

    def tick(self):
        wait = next(self.waits)
        assert wait < 5000, "the run does not end"
        if self.signal_at is not None and wait == self.signal_at[0]:
            signal.raise_signal(self.signal_at[1])


def scripted(x):
    faults, row = Faults.now, x["row"]
    faults.fault = [*faults.plan[row][0], faults.plan[row][1]][faults.attempts[row]]
    faults.attempts[row] += 1
    return behave(faults.fault)


class ScriptedWorker(Worker):
    def __init__(self, cargo):
        start = next(Faults.now.starts, "fine")
        if start == "no process":
            raise OSError("too many open files")
        self.receiver = Receiver(cargo, own_process=False)
        self.replies = [{"fine": None, "error": "Traceback", "death": Lost("died")}[start]]

    def send(self, job):
        Faults.now.fault = None
        reply = job and self.receiver.answer(job, self.slot)
        if Faults.now.fault in LOSSES:
            reply = "Traceback" if Faults.now.fault == "exit" else Lost("died")
        self.replies += [reply] * (Faults.now.fault != "hang")


class ScriptedPool(SlotPool):
    def _spawn(self, slot):
        return ScriptedWorker(self._sender.cargo)

    def _wait(self, workers, timeout):
        Faults.now.tick()
        replies = [(worker, worker.replies.pop()) for worker in workers if worker.replies]
        time.sleep(0 if replies else min(timeout, 0.002))
        return replies

    def _kill(self, workers):
        for worker in workers:
            worker.replies.clear()


class Scripted(Evaluator):
    def __init__(self, workers):
        self.workers = workers

    def start(self, objective):
        try:
            return ScriptedPool(self.workers, Sender(objective))
        except OSError as error:
            raise RuntimeError("a worker could not be started") from error


class ScriptedExecutor(futures.Executor):
    def submit(self, function, *arguments):
        Faults.now.tick()
        Faults.now.fault, future = None, futures.Future()
        reply = function(*arguments)
        if Faults.now.fault == "terminate":
            future.cancel()  # As a shutdown does, without telling those who wait.
        elif Faults.now.fault in LOSSES:
            future.set_exception(RuntimeError() if Faults.now.fault == "kill" else SystemExit())
        else:
            future.set_result(reply)
        return future


signals = st.none() | st.tuples(
    st.integers(0, 12), st.sampled_from([signal.SIGINT, signal.SIGTERM])
)
common = {
    "workers": st.integers(1, 3),
    "retries": st.integers(0, 2),
    "batch_size": st.none() | st.integers(1, 4),
    "signal_at": signals,
}


@contextlib.contextmanager
def harmless_signals():
    """For one that comes after the run."""
    before = {n: signal.signal(n, lambda *_: None) for n in (signal.SIGINT, signal.SIGTERM)}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@settings(max_examples=200)
@given(
    plan=plans(8),
    starts=st.lists(st.sampled_from(["fine", "fine", "error", "death", "no process"]), max_size=14),
    **common,
)
def test_workers_in_slots(plan, starts, workers, retries, batch_size, signal_at):
    faults = Faults(plan, starts, signal_at)
    with harmless_signals():
        result, error = run(
            scripted, plan, Scripted(workers), retries, batch_size=batch_size, timeout=0.01
        )
    check(result, plan, retries, faults.attempts)
    if result.nfev < len(plan):
        assert isinstance(error, fwask.Interrupted) or "a worker could not" in str(error)
        assert signal_at or set(starts) != {"fine"}


@settings(max_examples=40)
@given(plan=plans(6, tuple(FINAL)[:-1]), **common)
def test_an_executor(plan, workers, retries, batch_size, signal_at):
    faults, evaluator = Faults(plan, [], signal_at), ExecutorEvaluator(ScriptedExecutor(), workers)
    with harmless_signals():
        result, error = run(scripted, plan, evaluator, retries, batch_size=batch_size)
    check(result, plan, retries, faults.attempts)
    assert result.nfev == len(plan) or (signal_at and isinstance(error, fwask.Interrupted))


@pytest.mark.slow
@pytest.mark.parametrize("evaluator", ["process", "ray"], indirect=True)
@settings(max_examples=2)
@example(plan=[([], fate) for fate in FINAL] + [([loss], "none") for loss in LOSSES], bad_starts=1)
@given(plan=plans(5), bad_starts=st.integers(0, 2))
def test_real_workers(evaluator, tmp_path_factory, plan, bad_starts):
    folder = tmp_path_factory.mktemp("faults")

    def build():
        note(folder / "starts", "start")
        if len(lines(folder / "starts")) <= bad_starts:
            os.kill(os.getpid(), signal.SIGKILL)
        return objective

    def objective(x):
        (losses, fate), log = plan[x["row"]], folder / str(x["row"])
        fault = [*losses, fate][len(lines(log))]
        note(log, fault)
        if fault == "exit":
            os._exit(1)
        if fault in LOSSES:
            os.kill(os.getpid(), signal.SIGKILL if fault == "kill" else signal.SIGTERM)
        time.sleep(600 if fault in ("hang", *LOSSES) else 0)
        return behave(fault)

    result, _ = run(fwask.PerWorker(build), plan, evaluator, retries=1, timeout=5)
    check(result, plan, 1, [len(lines(folder / str(row))) for row in range(len(plan))])
    assert result.nfev == len(plan)
