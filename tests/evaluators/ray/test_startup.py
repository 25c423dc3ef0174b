"""The Ray that fwask starts for itself."""

import contextlib
import ipaddress
from pathlib import Path

import psutil
import pytest

import fwask
from tests.helpers import Script, lines, slow, wait_until


def is_loopback(address):
    ip = ipaddress.ip_address(address.ip)
    return (getattr(ip, "ipv4_mapped", None) or ip).is_loopback


@pytest.mark.parametrize("imported", ["", slow("import ray")])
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
