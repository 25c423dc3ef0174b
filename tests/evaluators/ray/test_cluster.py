"""A Ray cluster of several nodes, all on loopback."""

import subprocess
import time

import pytest

import fwask
from fwask.evaluators import RayEvaluator
from fwask.evaluators.ray.startup import import_ray, loopback_only
from tests.helpers import BOX, Script, sphere

pytestmark = pytest.mark.slow

NODE = {"node_ip_address": "127.0.0.1", "object_store_memory": 2**27}


@pytest.fixture(scope="module")
def cluster():
    with loopback_only():
        from ray.cluster_utils import Cluster

        cluster = Cluster(
            initialize_head=True,
            head_node_args=NODE | {"num_cpus": 0, "include_dashboard": False},
        )
        try:
            cluster.add_node(num_cpus=2, num_gpus=1, resources={"licence": 1}, **NODE)
            yield cluster
        finally:
            import_ray().shutdown()
            cluster.shutdown()


def test_actors_hold_their_resources_and_the_cluster_outlives_the_run(cluster):
    def objective(x):
        held = import_ray().get_runtime_context().get_assigned_resources()
        return fwask.Outcome(1.0, info=held)

    evaluator = RayEvaluator(1, cluster.address, num_cpus=2, num_gpus=1, resources={"licence": 1})
    result = fwask.minimize(objective, BOX, 2, evaluator=evaluator)
    assert result.best.info == {"CPU": 2, "GPU": 1, "licence": 1}
    assert not import_ray().is_initialized() and cluster.remaining_processes_alive()


def test_code_and_files_reach_nodes_that_cannot_see_the_drivers_disk(cluster, tmp_path):
    if subprocess.run(["sh", "-c", "unshare --mount true"], capture_output=True).returncode:
        pytest.skip("hiding a disk from the nodes needs the right to make a mount namespace")
    source = f"""
        import pathlib, fwask
        from fwask.evaluators import Command, RayEvaluator

        files = {{
            "helper.py": "import pkg.deep\\ndef f(c, x):\\n import late\\n"
                " return pkg.deep.A + late.B + c(x).value",
            "late.py": "B = 20", "pkg/__init__.py": "", "pkg/deep.py": "A = 100",
            "sim": "#!/bin/sh\\necho $(($(cat deck) + $(cat mesh)))",
            "deck": "{{{{n}}}}", "mesh": "1",
        }}
        pathlib.Path("pkg").mkdir()
        for name, text in files.items():
            pathlib.Path(name).write_text(text)
        pathlib.Path("sim").chmod(0o755)
        import helper
        command = Command(["./sim"], templates=["deck"], files=["mesh"])
        evaluator = RayEvaluator(1, {cluster.address!r})
        space = {{"n": fwask.Integer(2, 3)}}
        result = fwask.minimize(lambda x: helper.f(command, x), space, 2, evaluator=evaluator)
        print("best", result.fun)
    """
    hide = 'mkdir own && mount -t tmpfs none own && mv script.py own && cd own && exec "$@"'
    with Script(tmp_path, source, prefix=["unshare", "--mount", "sh", "-c", hide, "sh"]) as script:
        assert "best 123.0" in script.finish()
    assert not (tmp_path / "own" / "helper.py").exists()


def test_a_node_is_removed_in_mid_run_and_the_budget_is_still_exact(cluster, caplog):
    doomed, nodes = cluster.add_node(num_cpus=2, **NODE), []

    def objective(x):
        time.sleep(0.25)
        return fwask.Outcome(
            sphere(x), info={"node": import_ray().get_runtime_context().get_node_id()}
        )

    def remove_node(trial):
        nodes.append(trial.info["node"])
        if nodes[-1] == doomed.node_id and nodes.count(doomed.node_id) == 1:
            cluster.remove_node(doomed, allow_graceful=False)

    result = fwask.minimize(
        objective, BOX, 80, evaluator=RayEvaluator(4, cluster.address), callback=remove_node
    )
    assert [trial.status for trial in result.trials] == ["done"] * 80
    assert len(set(nodes)) == 2 and "was lost" in caplog.text
