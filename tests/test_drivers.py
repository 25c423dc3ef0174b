"""Whole scripts, real signals, and the Ray that fwask starts for itself."""

import contextlib
import ipaddress
import os
import signal
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from packaging.requirements import Requirement

import fwask
from tests.helpers import ROOT, Script, alive, lines, wait_until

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


@pytest.mark.parametrize("kind", ["serial", "process", "ray"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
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


def is_loopback(address):
    ip = ipaddress.ip_address(address.ip)
    return (getattr(ip, "ipv4_mapped", None) or ip).is_loopback


@pytest.mark.parametrize("imported", ["", "import ray"])
def test_a_private_ray_keeps_to_loopback_and_is_removed(imported, tmp_path):
    source = f"""
        import os, pathlib, signal, sys, time
        {imported}
        import fwask
        from fwask.evaluators import RayEvaluator

        def settings():
            quiet = [n for n in os.environ if n.startswith(("RAY_ENABLE", "RAY_USAGE", "FWASK"))]
            return quiet, sys.excepthook, signal.getsignal(signal.SIGTERM)

        before = settings()
        with RayEvaluator(3).start(lambda x: 1.0) as pool:
            import ray
            assert ray.cluster_resources()["CPU"] == 3
            pool.map(fwask.Optimizer([(0, 1)]).ask(3))
            pathlib.Path("up").write_text(ray._private.worker._global_node.get_session_dir_path())
            while not os.path.exists("seen"):
                time.sleep(0.05)
        assert not ray.is_initialized() and settings() == before
    """
    commands, sockets = set(), []

    def look():
        assert script.process.poll() is None, script.log.read_text()
        driver = psutil.Process(script.process.pid)
        for process in {driver, *driver.children(recursive=True), *script.family()}:
            with contextlib.suppress(psutil.Error):
                commands.add(" ".join(process.cmdline()))
                sockets.extend(process.net_connections("inet"))
        return lines(tmp_path / "up")

    with Script(tmp_path, source) as script:
        wait_until(look)
        session = Path(look()[0])
        assert not list(session.glob("logs/dashboard.*")) and list(session.glob("logs/raylet.*"))
        (tmp_path / "seen").touch()
        script.finish()
        assert not script.family() and not session.exists()
    assert any("gcs_server" in command for command in commands)
    assert not any("dashboard/dashboard.py" in command for command in commands)
    listening = [socket for socket in sockets if socket.status == psutil.CONN_LISTEN]
    assert listening and all(is_loopback(socket.laddr) for socket in listening)
    assert all(is_loopback(socket.raddr) for socket in sockets if socket.raddr)


@pytest.mark.parametrize("lack", ["start_api_server", "ENABLE_RAY_CLUSTER", "2.61 or later"])
def test_a_ray_that_might_leave_loopback_is_not_started(lack, monkeypatch):
    from fwask.evaluators.ray import startup

    ray = startup.import_ray()
    monkeypatch.setattr(ray, "init", lambda **_: pytest.fail("started"))
    if lack == "start_api_server":
        monkeypatch.delattr(ray._private.node.Node, lack)
    elif lack == "ENABLE_RAY_CLUSTER":
        monkeypatch.delattr(ray._private.ray_constants, lack)
    else:
        monkeypatch.setattr(ray, "__version__", "2.49.2")
    with pytest.raises(RuntimeError, match=f"{lack}.*Start Ray yourself"):
        fwask.minimize(abs, [(0, 1)], 1, evaluator=fwask.evaluators.RayEvaluator(1))


def test_the_oldest_releases_allowed():
    """2.49 is the last Ray for Intel macOS. Before filelock 3.30, forked children keep a lock."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    allowed = {it.name: it.specifier for it in map(Requirement, project["dependencies"])}
    assert "2.49.0" in allowed["ray"] and "3.29.7" not in allowed["filelock"]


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
