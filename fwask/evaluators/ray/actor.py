"""The actor. Its class is made in a function so that it travels by value, ahead of fwask."""

from typing import Any


def actor_class() -> type:
    class FwaskWorker:
        def start(
            self, slot: int, mark: str, paths: list[str], code: bytes | None, objective: bytes
        ) -> str | None:
            import io
            import os
            import pickle
            import signal
            import sys
            import tempfile
            import traceback
            import zipfile

            # With Ray's handler, a child that the objective forks may hang when terminated.
            os.register_at_fork(
                after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL)
            )
            try:
                sys.path += [path for path in paths if path not in sys.path and os.path.isdir(path)]
                folder = None
                if code is not None:  # Last on the path: a copy on this node's disk comes first.
                    folder = tempfile.mkdtemp(prefix="fwask-code-")
                    zipfile.ZipFile(io.BytesIO(code)).extractall(folder)
                    sys.path.append(folder)
                from fwask.evaluators import guard, worker

                guard.start_guardian(mark, [os.getpid()], folder=folder)
                os.environ[mark] = "1"
                self.slot, self.built = slot, worker.Built(pickle.loads(objective))
            except Exception:
                return traceback.format_exc()
            return None

        def ping(self) -> None:
            pass

        def work(self, job: bytes | None) -> Any:
            import traceback

            from fwask.evaluators import worker

            try:
                if job is not None:
                    return worker.answer(self.built, job, self.slot)
                self.built.close()
            except Exception:
                return traceback.format_exc()
            return None

    return FwaskWorker
