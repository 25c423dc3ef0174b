"""The settings of a pool of actors."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from fwask._checks import check_count, check_range
from fwask.evaluators.protocol import Evaluator, Objective, Pool
from fwask.evaluators.transport import Sender


@dataclass(frozen=True)
class RayEvaluator(Evaluator):
    """``workers`` Ray actors.

    If Ray is initialised, or there is an address, the actors run there. Otherwise a private Ray,
    sized for them and listening on loopback alone, is started and removed afterwards.

    Parameters
    ----------
    address
        Of a cluster, as for ``ray.init``; the default is ``RAY_ADDRESS``.
    num_cpus, num_gpus, resources
        What each actor holds.
    runtime_env
        Ray's runtime environment. Your own Python modules travel without one.
    wait_for_nodes
        Seconds to wait when no node is large enough for an actor, as on a cluster that scales
        up from nothing. Then it is an error.
    """

    workers: int
    address: str | None = None
    num_cpus: float = 1
    num_gpus: float = 0
    resources: Mapping[str, float] | None = None
    runtime_env: Mapping[str, Any] | None = None
    _: KW_ONLY
    wait_for_nodes: float = 0

    def __post_init__(self) -> None:
        check_count("workers", self.workers)
        for name in ("num_cpus", "num_gpus", "wait_for_nodes"):
            check_range(name, getattr(self, name))
        for name, amount in (self.resources or {}).items():
            check_range(f"resource {name!r}", amount)

    def start(self, objective: Objective) -> Pool:
        from fwask.evaluators.ray.pool import RayPool

        return RayPool(self, Sender(objective))
