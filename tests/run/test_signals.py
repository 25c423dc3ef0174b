"""Whole scripts and real signals."""

import contextlib
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import psutil
import pytest

import fwask
from tests.helpers import Script, alive, lines, slow, wait_until

SLOW_RUN = """
    import os, subprocess, sys
    import fwask
    from fwask.evaluators import *

    script = f"trap '' TERM INT; echo $$ >> {os.getcwd()}/pids; exec sleep 60"
    command = Command(["sh", "-c", script])

    def objective(x):
        return fwask.current_trial().id + 0.25 if fwask.current_trial().id < 3 else command(x)

    kinds = {"serial": SerialEvaluator(), "process": ProcessEvaluator(2), "ray": RayEvaluator(2)}
    try:
        fwask.minimize(objective, [(0, 1)], 50, evaluator=kinds[sys.argv[1]], journal="run.jsonl")
    except fwask.Interrupted as stop:
        sys.exit(f"signal {stop.signal}, {stop.result.nfev} results: {stop}")
"""


@pytest.mark.parametrize(
    ("kind", "number"),
    [
        *product(["serial", "process"], [signal.SIGINT, signal.SIGTERM, signal.SIGKILL]),
        ("ray", signal.SIGINT),
        slow("ray", signal.SIGTERM),
        slow("ray", signal.SIGKILL),
    ],
)
def test_a_signal_ends_the_run_with_results_saved_and_nothing_left(kind, number, tmp_path):
    running = 1 if kind == "serial" else 2
    with Script(tmp_path, SLOW_RUN, kind) as script:
        wait_until(lambda: len(lines(tmp_path / "pids")) == running)
        family = {*script.family(), *psutil.Process(script.process.pid).children(recursive=True)}
        (os.killpg if number == signal.SIGINT else os.kill)(script.process.pid, number)
        script.process.wait(30)  # Half of one evaluation; benchmarks/soak.py has the real figure.
        if number != signal.SIGKILL:
            output = script.finish(1)
            assert f"signal {number}, 3 results" in output and "fun: 0.25" in output
            assert not any(alive(int(pid)) for pid in lines(tmp_path / "pids"))
        wait_until(lambda: not script.family() and not any(alive(p.pid) for p in family), 30)
    statuses = [trial.status for trial in fwask.load(tmp_path / "run.jsonl").trials]
    assert statuses == ["done"] * 3 + ["pending"] * running
    resumed = fwask.minimize(lambda x: 9.0, [(0, 1)], 6, journal=tmp_path / "run.jsonl")
    assert [trial.value for trial in resumed.trials] == [0.25, 1.25, 2.25, 9, 9, 9]


def test_results_are_within_reach_without_a_journal():
    def objective(x):
        if fwask.current_trial().id == 4:
            signal.raise_signal(signal.SIGINT)
        return 1.0

    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(fwask.Interrupted) as caught:
        fwask.minimize(objective, [(0, 1)], 50)
    assert (caught.value.result.nfev, caught.value.result.stop) == (4, "interrupted")
    assert signal.getsignal(signal.SIGTERM) == before


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "helper.py").write_text("def double(x): return 2 * x")
    source = """
        import multiprocessing, sys
        import fwask, helper
        assert not {"ray", "matplotlib"} & set(sys.modules)
        print("began")

        def cube(n):
            return n ** 3

        def objective(x):
            with multiprocessing.get_context("fork").Pool(1) as pool:
                return helper.double(sum(pool.map(cube, [1, 2])))

        print(fwask.minimize(objective, [(0, 1)], 3, workers=2).fun)
    """
    with Script(tmp_path, source) as script:
        assert script.finish() == "began\n18.0\n"


def test_forked_workers_that_outlive_a_killed_driver_do_not_keep_its_journal(tmp_path):
    source = """
        import multiprocessing, os, time, fwask
        from concurrent.futures import ProcessPoolExecutor

        def objective(x):
            os.kill(os.getppid(), 9)
            time.sleep(600)

        executor = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
        evaluator = fwask.evaluators.ExecutorEvaluator(executor, 1)
        fwask.minimize(objective, [(0, 1)], 3, evaluator=evaluator, journal="run.jsonl")
    """
    with Script(tmp_path, source) as script:
        script.finish(-9)
        assert script.family()
        assert fwask.minimize(sum, [(0, 1)], 3, journal=tmp_path / "run.jsonl").nfev == 3


def test_an_interrupt_that_the_objective_swallows_leaves_its_trial_pending():
    def objective(x):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return 0.0  # Of half a training.

    with pytest.raises(fwask.Interrupted) as caught:
        fwask.minimize(objective, [(0, 1)], 5)
    assert [trial.status for trial in caught.value.result.trials] == ["pending"]


def test_ctrl_c_waits_for_a_thread_before_closing_its_object_and_keeps_the_result():
    events = []

    class Simulator:
        def __call__(self, x):
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(1)
            events.append("returned")
            return 7.0

        def close(self):
            events.append("closed")

    with ThreadPoolExecutor(1) as executor, pytest.raises(fwask.Interrupted) as caught:
        evaluator = fwask.evaluators.ExecutorEvaluator(executor, 1)
        fwask.minimize(fwask.PerWorker(Simulator), [(0, 1)], 5, evaluator=evaluator)
    assert events == ["returned", "closed"] and caught.value.result.fun == 7
