"""The Ray actor that evaluates trials."""

from typing import Any


def actor_class() -> type:
    """Return the actor's class.

    It is defined in a function so that it is pickled by value, and loads on a node that has no
    fwask yet.
    """

    class FwaskWorker:
        """A Ray actor that loads the objective once, and then evaluates jobs."""

        def start(
            self,
            slot: int,
            mark: str,
            paths: list[str],
            directory: str,
            code: bytes | None,
            cargo: bytes,
        ) -> str | None:
            import io
            import os
            import signal
            import sys
            import tempfile
            import traceback
            import zipfile

            import ray

            try:
                # Ray's handler raises SystemExit inside the objective, which would take the blame.
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                sys.path += [path for path in paths if path not in sys.path and os.path.isdir(path)]
                uploaded = ray.get_runtime_context().runtime_env.get("working_dir")
                if not uploaded and os.access(directory, os.X_OK):
                    os.chdir(directory)
                folder = None
                if code is not None:  # Last on the path: a copy on this node's disk comes first.
                    folder = tempfile.mkdtemp(prefix="fwask-code-")
                    zipfile.ZipFile(io.BytesIO(code)).extractall(folder)
                    sys.path.append(folder)
                from fwask.evaluators import guard, transport

                guard.guard_worker(mark, folder=folder)
                self.slot, self.receiver = slot, transport.Receiver(cargo, own_process=True)
            except (Exception, SystemExit):
                return traceback.format_exc()
            return None

        def ping(self) -> None:
            pass

        def work(self, job: bytes | None) -> Any:
            import traceback

            try:
                if job is not None:
                    return self.receiver.answer(job, self.slot)
                self.receiver.close()
            except BaseException:
                return traceback.format_exc()
            return None

    return FwaskWorker
