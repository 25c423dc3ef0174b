"""Whole scripts, real signals, and the Ray that fwask starts for itself."""

import contextlib
import ipaddress
import os
import signal
from pathlib import Path

import psutil
import pytest

import fwask
from tests.helpers import Script, alive, lines, wait_until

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


def test_a_ray_without_the_private_name_gets_a_warning(monkeypatch):
    from fwask.evaluators.ray import startup

    monkeypatch.delattr(startup.import_ray()._private.node.Node, "start_api_server")
    with pytest.warns(UserWarning, match="start_api_server"), startup.loopback_only():
        pass
