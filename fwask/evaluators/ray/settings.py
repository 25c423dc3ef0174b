"""What a pool of actors needs to know."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from fwask._checks import check_count, check_range


@dataclass(frozen=True)
class RaySettings:
    """The checked fields of `RayEvaluator`, which describes them."""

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
