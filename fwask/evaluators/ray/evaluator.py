"""`RayEvaluator`, which imports Ray only when it starts."""

import importlib.util
import platform
import sys
from dataclasses import dataclass

from fwask.evaluators.protocol import Evaluator, Objective, Pool
from fwask.evaluators.ray.settings import RaySettings
from fwask.evaluators.transport import Sender


@dataclass(frozen=True)
class RayEvaluator(RaySettings, Evaluator):
    """An evaluator that runs trials on ``workers`` Ray actors.

    If Ray is initialised, or there is an address, the actors run there. Otherwise a private Ray,
    sized for them and listening on loopback alone, is started and removed afterwards.

    Parameters
    ----------
    address
        The address of a cluster, as for ``ray.init``; the default is ``RAY_ADDRESS``.
    num_cpus, num_gpus, resources
        What each actor holds.
    runtime_env
        Ray's runtime environment. Your own Python modules travel without one.
    wait_for_nodes
        Seconds to wait when no node is large enough for an actor, as on a cluster that scales
        up from nothing. Then it is an error.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if sys.platform == "win32":
            raise RuntimeError(
                "RayEvaluator does not run on Windows. Use workers=n, or leave out a study's [ray] "
                "table, for local processes. For a Ray cluster, start the run on Linux or in WSL."
            )

    def start(self, objective: Objective) -> Pool:
        if importlib.util.find_spec("ray") is None:
            raise RuntimeError(
                "RayEvaluator needs Ray, which is not installed. fwask installs it only where Ray "
                f"has a release, and this is Python {platform.python_version()} on "
                f"{platform.system()} {platform.machine()}. Try 'pip install ray' or an older "
                "Python. On one machine workers=n needs no Ray, and neither does SLURM."
            )
        from fwask.evaluators.ray.pool import RayPool

        return RayPool(self, Sender(objective))
