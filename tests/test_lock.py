"""The lock on a file: one holder at a time, with and without ``flock``, and across forks."""

import errno
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import fwask
from fwask._lock import FileLock
from tests.helpers import BOX, Script, lines, posix, wait_until


def refuse_flock(monkeypatch, code):
    def flock(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr("fcntl.flock", flock)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl.lock"


@pytest.fixture(params=["native", pytest.param("no flock", marks=posix)])
def either_kind(request, monkeypatch):
    if request.param == "no flock":
        refuse_flock(monkeypatch, errno.ENOSYS)


def test_a_lock_is_held_until_it_is_released_or_dropped(path, either_kind):
    first, second = FileLock(path), FileLock(path)
    assert first.acquire() and not second.acquire()
    second.release()
    assert not second.acquire(0.06)
    first.release()
    assert second.acquire()
    first.release()
    assert not first.acquire()
    del second
    assert first.acquire()


def test_holders_that_compete_take_turns(path, either_kind, monkeypatch):
    monkeypatch.setattr("fwask._lock._RETRY_SECONDS", 0.001)
    count = path.with_name("count")
    count.write_text("0")

    def add(_):
        lock = FileLock(path)
        assert lock.acquire(100)
        count.write_text(str(int(count.read_text()) + 1))
        lock.release()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(40)))
    assert count.read_text() == "40"


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_it_excludes_the_lock_of_release_0_2_and_is_excluded_by_it(path, either_kind):
    filelock = pytest.importorskip("filelock")
    ours, theirs = FileLock(path), filelock.FileLock(path, timeout=0)
    with theirs:
        assert not ours.acquire()
    assert ours.acquire()
    with pytest.raises(filelock.Timeout):
        theirs.acquire()


@posix
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, 524])
def test_a_journal_has_one_writer_whatever_flock_answers(tmp_path, monkeypatch, code):
    refuse_flock(monkeypatch, code)
    journal = tmp_path / "run.jsonl"
    with fwask.Optimizer(BOX, journal=journal), pytest.raises(fwask.JournalError, match="in use"):
        fwask.Optimizer(BOX, journal=journal)
    assert fwask.minimize(sum, BOX, 2, journal=journal).nfev == 2


@posix
def test_without_flock_only_an_abandoned_file_is_taken_over(path, monkeypatch):
    refuse_flock(monkeypatch, errno.ENOLCK)
    monkeypatch.setattr("fwask._lock._SIGNING_SECONDS", 0.01)
    (ended := subprocess.Popen(["true"])).wait()
    here = socket.gethostname()
    for text, free in [
        ("", True),
        (f"{ended.pid}\n{here}\n", True),
        (f"{ended.pid}\nanother-node\n", False),
        (f"{os.getppid()}\n{here}\n", False),
    ]:
        path.write_text(text)
        assert FileLock(path).acquire() == free, text


@posix
def test_a_forked_child_cannot_release_its_parents_lock(path, either_kind):
    lock = FileLock(path)
    assert lock.acquire()
    if not (child := os.fork()):
        lock.release()
        os._exit(0)
    os.waitpid(child, 0)
    assert not FileLock(path).acquire()


@posix
@pytest.mark.slow
def test_a_forked_child_does_not_keep_its_dead_parents_lock(tmp_path, path):
    source = """
        import os, pathlib, time, fwask
        optimizer = fwask.Optimizer([(0, 1)], journal="run.jsonl")
        if not os.fork():
            pathlib.Path("child").write_text(str(os.getpid()))
        time.sleep(600)
    """
    with Script(tmp_path, source) as script:
        wait_until(lambda: lines(tmp_path / "child"))
        assert not FileLock(path).acquire()
        script.process.kill()
        script.process.wait()
        assert FileLock(path).acquire() and psutil.pid_exists(int(*lines(tmp_path / "child")))


@posix
@pytest.mark.slow
def test_two_threads_can_fork_at_once_during_a_run(tmp_path):
    source = """if True:
        import os, fwask
        from concurrent.futures import ThreadPoolExecutor
        from fwask.evaluators import ExecutorEvaluator

        def objective(x):
            if not (child := os.fork()):
                os._exit(0)
            return os.waitpid(child, 0)[1]

        evaluator = ExecutorEvaluator(ThreadPoolExecutor(4), 4)
        result = fwask.minimize(
            objective, [(0, 1)], 60, evaluator=evaluator, strategy="fwa", journal="run.jsonl"
        )
        print({trial.status for trial in result.trials})
    """
    run = subprocess.run([sys.executable, "-c", source], cwd=tmp_path, capture_output=True)
    assert run.stdout.strip() == b"{'done'}", run.stderr
