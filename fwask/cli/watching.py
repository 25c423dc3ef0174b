"""``fwask report --watch``: rewriting the page whenever the journal or the study changes."""

import contextlib
import os
import signal
import threading
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path

from fwask.cli.keys import texts_in
from fwask.cli.showing import Source, say, write_page
from fwask.record.result import Result
from fwask.run.signals import Signals
from fwask.text.files import read_text

_PAUSE_SECONDS, _RESUMING_SECONDS = 1.0, 5.0
_RESTS = 4  # Pause so many times as long as a page took to write; the run needs the processor.

Stamp = tuple[int, int] | None


def keep_fresh(source: Source, result: Result, output: Path) -> None:
    """Write the page at each change, until the run is over or Ctrl-C or SIGTERM comes.

    The last page says that it is no longer updated. SIGTERM then exits with the usual code.
    """
    inputs, notices = _inputs(source, output), list[str]()
    seen: tuple[Stamp, list[Stamp]] | None = None
    with Signals() as signals:
        try:
            with _heartbeat(output), signals.breakable():
                result = _await_resumption(source, result)
                while not source.is_over(result):
                    began = time.monotonic()
                    now = _stamp(source.journal), [*map(_stamp, inputs)]
                    if now != seen:
                        if seen is None or now[1] != seen[1]:
                            source, notices = _read_again(source)
                            inputs = inputs if notices else _inputs(source, output)
                        seen, result = now, source.result(quiet=True)
                        if source.is_over(result):
                            break
                        try:
                            write_page(source, result, output, live=True, notices=notices)
                        except PermissionError as error:  # A viewer may hold it open for a while.
                            say(f"{error}; trying again")
                            seen = None
                    time.sleep(max(_PAUSE_SECONDS, _RESTS * (time.monotonic() - began)))
        except KeyboardInterrupt:
            if signals.received == signal.SIGTERM:
                raise SystemExit(128 + signal.SIGTERM) from None
            raise
        finally:
            write_page(source, result, output, watched=True, notices=notices)


def _await_resumption(source: Source, result: Result) -> Result:
    """Give a run that was cut short some seconds to be resumed, as by a command beside this one."""
    deadline = time.monotonic() + _RESUMING_SECONDS
    while result.stop not in (None, "budget", "exhausted") and time.monotonic() < deadline:
        before = _stamp(source.journal)
        time.sleep(_PAUSE_SECONDS)
        if _stamp(source.journal) != before:
            result = source.result(quiet=True)
    return result


@contextlib.contextmanager
def _heartbeat(output: Path) -> Iterator[None]:
    """Renew the page's modification time every second, from a thread.

    An open page reads that time, and so can tell that its watcher was killed.
    """
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(_PAUSE_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(output)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _read_again(source: Source) -> tuple[Source, list[str]]:
    """Return a source as it is now; or as it was, with a notice, if its study is unreadable."""
    if source.study is None:
        return source, []
    try:
        return Source.at(source.path), []
    except (OSError, ValueError) as error:
        return source, [f"The study cannot be read now, and is shown as it was last read: {error}"]


def _inputs(source: Source, output: Path) -> list[Path]:
    """Return the study file and the files that it names, such as its data and its templates."""
    if source.study is None:
        return []
    named = []
    with contextlib.suppress(OSError, ValueError):
        named = [source.study.folder / it for it in texts_in(tomllib.loads(read_text(source.path)))]
    own = (source.journal, output.resolve())
    # Unlike Path.is_file, os.path.isfile accepts a text that is too long to be a path.
    return [source.path, *(it for it in named if os.path.isfile(it) and it.resolve() not in own)]


def _stamp(path: Path) -> Stamp:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns
