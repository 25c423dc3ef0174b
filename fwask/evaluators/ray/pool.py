"""A pool of Ray actors."""

import contextlib
import logging
import math
import os
import time
from typing import Any

from fwask.evaluators import guard
from fwask.evaluators.ray.actor import actor_class
from fwask.evaluators.ray.settings import RaySettings
from fwask.evaluators.ray.shipping import own_code, own_paths
from fwask.evaluators.ray.startup import connection, import_ray, private_ray
from fwask.evaluators.slots import Lost, Reply, SlotPool, Worker
from fwask.evaluators.transport import Sender

ray = import_ray()
logger = logging.getLogger("fwask")

_PATIENT_SECONDS = 60.0


class Actor(Worker):
    """The driver's handle on one Ray actor, with the call whose reply it awaits."""

    def __init__(self, handle: Any, slot: int, *cargo: Any) -> None:
        self.handle, self.mark = handle, guard.new_mark()
        self.up = handle.ping.remote()
        self.call = handle.start.remote(slot, self.mark, *cargo)

    def send(self, job: bytes | None) -> None:
        self.call = self.handle.work.remote(job)


class RayPool(SlotPool[Actor]):
    """A pool of Ray actors, which connects to Ray or starts a private one if it must."""

    _connected = False  # Whether some pool owns this process's connection to Ray.

    def __init__(self, settings: RaySettings, sender: Sender) -> None:
        self._settings = settings
        self._needs = {
            "CPU": settings.num_cpus,
            "GPU": settings.num_gpus,
            **(settings.resources or {}),
        }
        self._waiting_since, self._warned = time.monotonic(), False
        with contextlib.ExitStack() as stack:
            private, runtime_env = self._connect(stack)
            self._check_room()
            self._actors = ray.remote(actor_class()).options(
                num_cpus=settings.num_cpus,
                num_gpus=settings.num_gpus,
                resources=dict(settings.resources or {}),
                runtime_env=runtime_env,
            )
            code = None if private else ray.put(own_code())
            self._cargo = own_paths(), os.getcwd(), code, ray.put(sender.cargo)
            super().__init__(settings.workers, sender)
            self._stack = stack.pop_all()

    def close(self) -> None:
        with self._stack:
            super().close()

    def _connect(self, stack: contextlib.ExitStack) -> tuple[bool, dict[str, Any] | None]:
        """Connect to Ray; return whether it is private, and the actors' runtime environment."""
        settings = self._settings
        runtime_env = dict(settings.runtime_env) if settings.runtime_env else None
        if RayPool._connected:
            raise RuntimeError(
                "another RayEvaluator's pool owns this process's Ray; close it first, or call "
                "ray.init() yourself to share one Ray between pools"
            )
        if ray.is_initialized():
            _refuse_local_paths(runtime_env or {})
            return False, runtime_env
        RayPool._connected = True
        stack.callback(setattr, RayPool, "_connected", False)
        address = settings.address or os.environ.get("RAY_ADDRESS") or "local"
        if address != "local":
            stack.enter_context(connection(address=address, runtime_env=runtime_env))
            return False, None
        custom = {name: n * settings.workers for name, n in (settings.resources or {}).items()}
        stack.enter_context(
            private_ray(
                num_cpus=max(1, math.ceil(settings.workers * settings.num_cpus)),
                resources={name: math.ceil(amount) for name, amount in custom.items()},
                object_store_memory=512 * 2**20,
                runtime_env=runtime_env,
            )
        )
        return True, None

    def _check_room(self) -> None:
        """Raise if no node has fitted an actor in time, since it would stay pending for ever."""
        waited = time.monotonic() - self._waiting_since
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        fits = any(all(has.get(name, 0) >= n for name, n in self._needs.items()) for has in nodes)
        if not fits and waited >= self._settings.wait_for_nodes:
            most = {
                name: max((has.get(name, 0) for has in nodes), default=0) for name in self._needs
            }
            raise RuntimeError(
                f"no Ray node can hold an actor that needs {self._needs}; the most that any has "
                f"is {most}. If nodes are on their way, set wait_for_nodes."
            )
        if waited > _PATIENT_SECONDS and not self._warned:
            self._warned = True
            logger.warning("no actor is ready yet; each needs %s to be free", self._needs)

    def _spawn(self, slot: int) -> Actor:
        return Actor(self._actors.remote(), slot, *self._cargo)

    def _is_up(self, worker: Actor) -> bool:
        return ray.is_initialized() and (worker.ready or bool(ray.wait([worker.up], timeout=0)[0]))

    def _wait(self, workers: list[Actor], timeout: float) -> list[tuple[Actor, Reply]]:
        if not ray.is_initialized():  # ray.wait would silently start a default Ray.
            raise RuntimeError("Ray was shut down while a pool was using it")
        calls = {worker.call: worker for worker in workers if worker.call is not None}
        if not calls:
            time.sleep(min(timeout, 0.05))
            return []
        if any(worker.ready for worker in workers):
            self._waiting_since = time.monotonic()
        if not ray.wait(list(calls), timeout=timeout)[0]:
            if not any(worker.ready for worker in workers):
                self._check_room()
            return []
        done, _ = ray.wait(list(calls), num_returns=len(calls), timeout=0)
        replies = [(calls[call], _reply(calls[call])) for call in done]
        if lost := [worker for worker, reply in replies if isinstance(reply, Lost)]:
            # Idle actors may have died with the same node, and would use up a trial's retries.
            for worker in workers:
                if worker.ready and worker.call is None and worker not in lost:
                    worker.ready, worker.call = False, worker.handle.ping.remote()
        return replies

    def _kill(self, workers: list[Actor]) -> None:
        if ray.is_initialized():
            for worker in workers:
                ray.kill(worker.handle)
        guard.await_guardians(worker.mark for worker in workers)


def _refuse_local_paths(runtime_env: dict[str, Any]) -> None:
    """Reject local paths in a runtime environment, since only ``ray.init`` uploads them."""
    for key in ("working_dir", "py_modules"):
        entries = runtime_env.get(key) or []
        for entry in entries if isinstance(entries, list | tuple) else [entries]:
            if "://" not in str(entry):
                raise ValueError(
                    f"runtime_env has the local path {entry!r} as {key}, and Ray is already "
                    f"initialised. Give it to ray.init(runtime_env={{{key!r}: ...}}), which alone "
                    "can upload it, and leave it out of RayEvaluator."
                )


def _reply(worker: Actor) -> Reply:
    call, worker.call = worker.call, None
    try:
        reply: Reply = ray.get(call)
    except ray.exceptions.RayError as error:  # The objective's own errors are in the reply.
        return Lost(f"{type(error).__name__}: {' '.join(str(error).split())[:500]}")
    return reply
