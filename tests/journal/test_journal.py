import contextlib
import json
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import fwask
from fwask import JournalError, operators
from tests.helpers import (
    BOX,
    COSTLY_NAMES,
    MIXED,
    ROOT,
    WINDOWS,
    Script,
    lines,
    mixed,
    posix,
    slow,
    sphere,
)
from tests.problems import (
    fit,
    trade_off,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def snapshot(path):
    return path.with_name(path.name + ".snapshot")


def stopping_at(call, objective):
    calls = []

    def stopping(x):
        calls.append(x)
        if len(calls) == call:
            raise KeyboardInterrupt
        return objective(x)

    return stopping


@pytest.mark.parametrize("name", COSTLY_NAMES)
@pytest.mark.parametrize("batch_size", [None, 4])
@pytest.mark.parametrize("keep_snapshot", [True, False])
def test_stopping_after_every_evaluation_changes_nothing(name, batch_size, keep_snapshot, path):
    x0 = fwask.Optimizer(MIXED, seed=9).ask()[0].x
    settings = {"strategy": name, "seed": 1, "batch_size": batch_size, "x0": x0}
    for _ in range(19):
        with pytest.raises(fwask.Interrupted):
            fwask.minimize(stopping_at(2, mixed), MIXED, 60, journal=path, **settings)
        if not keep_snapshot:
            snapshot(path).unlink()
    resumed = fwask.minimize(mixed, MIXED, 60, journal=path, **settings)
    assert (
        resumed.trials
        == fwask.minimize(mixed, MIXED, 60, **settings).trials
        == fwask.load(path).trials
    )


@pytest.mark.parametrize(
    "settings", [{"noisy": True}, {"feasible": lambda x: x[0] < 0}, {"batch_size": 3}]
)
def test_resuming_in_a_noisy_or_constrained_run_changes_nothing(settings, path):
    def objective(x):
        return fwask.Outcome(sphere(x), [x[1]]) if x[2] < 3 else None

    with pytest.raises(fwask.Interrupted):
        fwask.minimize(stopping_at(38, objective), BOX, 40, seed=0, journal=path, **settings)
    snapshot(path).unlink()
    resumed = fwask.minimize(objective, BOX, 40, journal=path, **settings)
    assert resumed.trials == fwask.minimize(objective, BOX, 40, seed=0, **settings).trials


def test_a_run_killed_in_mid_batch_resumes_exactly_in_another_process(path):
    source = """
        import os, fwask
        def objective(x):
            if fwask.current_trial().id == 22:
                os.kill(os.getpid(), 9)
            return ((x - 1.3) ** 2).sum()
        fwask.minimize(objective, [(-5, 5)] * 3, 40, seed=0, batch_size=4, journal="run.jsonl")
    """
    with Script(path.parent, source) as script:
        script.finish(9 if WINDOWS else -9)
    assert fwask.load(path).nfev == 22
    resumed = fwask.minimize(sphere, BOX, 40, batch_size=4, journal=path)
    assert resumed.trials == fwask.minimize(sphere, BOX, 40, seed=0, batch_size=4).trials


def test_a_larger_budget_extends_and_the_same_one_runs_nothing(path):
    fwask.minimize(sphere, BOX, 20, seed=0, journal=path)
    assert fwask.minimize(lambda x: pytest.fail("ran"), BOX, 20, journal=path).nfev == 20
    assert (
        fwask.minimize(sphere, BOX, 35, journal=path).trials
        == fwask.minimize(sphere, BOX, 35, seed=0).trials
    )


def test_pending_trials_can_be_told_or_are_reissued_and_are_charged_once(path):
    with fwask.Optimizer(BOX, journal=path) as opt:
        asked = opt.ask(4)
    with pytest.raises(ValueError, match="closed"):
        opt.ask()
    with fwask.Optimizer(BOX, journal=path) as opt:
        assert opt.pending == asked
        opt.tell(asked[2], 0.5)
        opt.add([0, 0, 0], 9.0)
    calls = []
    result = fwask.minimize(lambda x: calls.append(x) or 1.0, BOX, 5, journal=path)
    assert np.array_equal(calls[:3], [asked[i].x for i in (0, 1, 3)])
    assert (len(calls), result.nfev, len(result.trials)) == (4, 5, 6)


@pytest.mark.parametrize(
    ("space", "direction", "cause"),
    [
        ({"a": (0, 2), "b": (0, 1)}, "minimize", "parameter 'a'"),
        ({"a": (0, 1)}, "minimize", "parameter 'b'.*absent"),
        ({"b": (0, 1), "a": (0, 1)}, "minimize", "order"),
        ({"a": (0, 1), "b": (0, 1)}, "maximize", "direction"),
    ],
)
def test_another_problem_is_refused_and_nothing_is_overwritten(space, direction, cause, path):
    fwask.minimize(lambda x: 1, {"a": (0, 1), "b": (0, 1)}, 3, journal=path)
    before = path.read_bytes()
    with pytest.raises(JournalError, match=cause):
        fwask.Optimizer(space, direction=direction, journal=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("text", ["my notes", "a,b\n1,2\n", '{"a": 1}'])
def test_a_file_that_is_no_journal_is_left_alone(text, path):
    path.write_text(text)
    with pytest.raises(JournalError, match="not a fwask journal"):
        fwask.Optimizer(BOX, journal=path)
    assert path.read_text() == text


def test_a_second_live_run_is_refused_and_a_reader_is_not(path):
    with fwask.Optimizer(BOX, journal=path) as opt:
        opt.tell(opt.ask()[0], 1.0)
        with pytest.raises(JournalError, match="in use"):
            fwask.minimize(sphere, BOX, 5, journal=path)
        assert fwask.load(path).fun == 1


@pytest.mark.parametrize("stride", [17, slow(1)])
def test_a_journal_cut_at_any_byte_loads_and_goes_on(stride, path):
    whole = fwask.minimize(sphere, [(0, 1)], 2, seed=0, journal=path)
    data = path.read_bytes()
    for cut in range(0, len(data), stride):
        path.write_bytes(data[:cut])
        if b"\n" in data[:cut]:
            assert fwask.load(path).nfev == data[: cut + 1].count(b'"worker": 0}\n')
        assert fwask.minimize(sphere, [(0, 1)], 2, seed=0, journal=path).trials == whole.trials
        assert fwask.load(path).trials == whole.trials


@posix
def test_a_full_disk_loses_nothing_and_telling_works_again(path):
    source = """
        import resource, os, fwask
        opt = fwask.Optimizer([(0, 1)], journal="run.jsonl")
        first, second = opt.ask(2)
        opt.tell(first, 1.0)
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize("run.jsonl") + 20, limits[1]))
        try:
            opt.tell(second, 2.0)
        except OSError as error:
            assert "run.jsonl" in str(error) and opt.pending == [second]
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        opt.tell(second, 3.0)

        def fill_the_disk(x):
            resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize("other"), limits[1]))
            return 4.0
        try:
            fwask.minimize(fill_the_disk, [(0, 1)], 5, journal="other")
        except OSError as error:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            print(error.result.fun)
    """
    with Script(path.parent, source) as script:
        assert script.finish() == "4.0\n"
    assert [trial.value for trial in fwask.load(path).trials] == [1, 3]


@pytest.mark.parametrize("damage", ["garbage", "[]", '{"event": "tell", "id": 99}', ""])
def test_damage_in_the_middle_is_reported_with_its_line(damage, path):
    fwask.minimize(sphere, BOX, 5, journal=path)
    text = lines(path)
    path.write_text("\n".join([*text[:4], damage, *text[5:]]) + "\n")
    for opening in (fwask.load, lambda path: fwask.Optimizer(BOX, journal=path)):
        with pytest.raises(JournalError, match="line 5"):
            opening(path)


@pytest.mark.parametrize(
    "damage", [lambda text: text[:-9], lambda text: text.replace("A", "B"), lambda _: "\xff"]
)
def test_a_damaged_snapshot_is_ignored(damage, path):
    fwask.minimize(sphere, BOX, 20, seed=0, journal=path)
    snapshot(path).write_text(damage(snapshot(path).read_text()), "latin-1")
    assert (
        fwask.minimize(sphere, BOX, 30, journal=path).trials
        == fwask.minimize(sphere, BOX, 30, seed=0).trials
    )


def test_a_snapshot_saves_replaying(path, monkeypatch):
    fwask.minimize(sphere, BOX, 20, journal=path)
    monkeypatch.setattr(fwask.SurrogateFWA, "propose", lambda *_: pytest.fail("replayed"))
    with fwask.Optimizer(BOX, journal=path) as opt:
        assert len(opt.trials) == 20


@pytest.mark.search
def test_a_run_that_does_not_replay_is_rebuilt_once_and_the_user_is_told(path):
    first = fwask.minimize(sphere, BOX, 20, seed=0, journal=path)
    path.write_text(path.read_text().replace('"seed": 0', '"seed": 1'))
    with pytest.warns(UserWarning, match="All 20 results are kept"):
        fwask.minimize(sphere, BOX, 25, journal=path)
    snapshot(path).unlink()
    last = fwask.minimize(sphere, BOX, 40, journal=path)
    assert last.trials[:20] == list(first.trials) and last.fun < 1e-6


def test_the_strategy_is_remembered_and_can_be_changed(path):
    fwask.minimize(
        sphere, BOX, 20, strategy=fwask.EFWA(size=3, mapping=operators.map_clip), journal=path
    )
    assert fwask.minimize(sphere, BOX, 30, journal=path).strategy == "EFWA"
    with pytest.warns(UserWarning, match="another strategy"):
        fwask.minimize(sphere, BOX, 40, strategy="pso", journal=path)
    assert (fwask.load(path).strategy, fwask.load(path).nfev) == ("PSO", 40)


def test_a_newer_format_is_refused(path):
    fwask.minimize(sphere, BOX, 1, journal=path)
    path.write_text(path.read_text().replace('"version": 3', '"version": 4'))
    with pytest.raises(JournalError, match="newer"):
        fwask.load(path)


def test_what_json_cannot_hold_is_kept_or_announced(path):
    loop = []
    loop.append(loop)
    exact = {"tuple": (1, [2.0]), "keys": {1: "a", "$float": None}, "inf": -np.inf, 3: "\udc80"}
    info = exact | {"array": np.eye(2, dtype="f4"), "object": object(), "loop": loop}
    space = {"f": fwask.Choice([np.sin, lambda x: x, (1, 2), None, np.nan])}
    fwask.minimize(lambda x: fwask.Outcome(1.0, [-np.inf], info), space, 5, journal=path)
    for line in lines(path):
        json.loads(line, parse_constant=pytest.fail)
    with pytest.warns(UserWarning, match="unsaved"):
        loaded = fwask.load(path)
    back = loaded.best.info
    assert {key: back[key] for key in exact} == exact and back["array"].dtype == "f4"
    assert repr(back["object"]) == "<unsaved <object object>>" and loaded.nfev == 5
    with pytest.warns(UserWarning, match="unsaved"), fwask.Optimizer(space, journal=path) as opt:
        assert {id(trial.x["f"]) for trial in opt.trials} == set(map(id, space["f"].choices))


def test_the_sample_of_format_1_opens_whole_and_goes_on(path):
    shutil.copy(ROOT / "tests" / "samples" / "journal-v1.jsonl", path)
    old = fwask.load(path)
    statuses = ["done", "done", "failed", "timeout", "done", "done", "pending"]
    assert [trial.status for trial in old.trials] == statuses
    assert (old.fun, old.nfev, old.best.kind) == (7.5, 5, "added")
    assert old.x == {
        "rate": 0.01,
        "gap": 0.3,
        "layers": 2,
        "units": 10,
        "solver": None,
        "fixed": 2.5,
    }
    assert old.trials[1].constraints == (0.5, -np.inf) and old.trials[1].info == {"shape": (2, 3)}
    with warnings.catch_warnings(action="ignore"):  # A later release may have to rebuild.
        new = fwask.maximize(mixed, MIXED, 10, journal=path)
    assert new.nfev == 10 and new.trials[:6] == old.trials[:6]


@pytest.mark.parametrize("make", [lambda n: lambda: n, lambda n: object(), lambda n: [lambda: n]])
def test_choices_that_look_alike_get_a_warning_on_resuming(make, path):
    first, second = make(1), make(2)
    fwask.minimize(
        lambda x: 1.0, {"c": fwask.Choice([first, second]), "r": (0, 1)}, 3, journal=path
    )
    with pytest.warns(UserWarning, match="'c'.*cannot be told apart"):
        fwask.Optimizer({"c": fwask.Choice([second, first]), "r": (0, 1)}, journal=path).close()


def test_info_that_holds_itself_many_times_is_written(path):
    knot = []
    knot += [knot] * 9
    assert fwask.minimize(
        lambda x: fwask.Outcome(1, info={"k": knot}), BOX, 1, journal=path
    ).success


@pytest.fixture
def two_writers(path, monkeypatch):
    """As on two nodes whose locks are their own, with four trials pending."""
    with fwask.Optimizer(BOX, journal=path) as opt:
        opt.ask(4)
    with fwask.Optimizer(BOX, journal=path) as first:
        monkeypatch.setattr("fwask._lock._set_lock", lambda *_: None)
        with fwask.Optimizer(BOX, journal=path) as second:
            yield first, second


def test_two_writers_keep_each_others_results(two_writers, path):
    for row in range(4):
        two_writers[row % 2].tell(row, row + 0.5)
    for writer in two_writers:
        writer.close()
    with fwask.Optimizer(BOX, journal=path) as opt:
        assert [trial.value for trial in opt.trials] == [0.5, 1.5, 2.5, 3.5]


CLASHES = [
    (lambda opt: opt.tell(0, 1.0), lambda opt: opt.tell(0, 2.0)),
    (lambda opt: opt.add([0, 0, 0], 1.0), lambda opt: opt.ask(2)),
    (lambda opt: opt.tell(opt.ask()[0], 1.0), lambda opt: opt.add([0, 0, 0], 2.0)),
]


@pytest.mark.parametrize(("winning", "losing"), CLASHES)
@pytest.mark.parametrize("at_once", [False, True])
def test_a_second_writer_that_contradicts_the_first_fails_loudly(
    two_writers, path, winning, losing, at_once, monkeypatch
):
    first, second = two_writers
    if at_once:  # The first writes after the second has looked at the file.
        file, moves = second._campaign._file, [winning]
        write = file._write
        monkeypatch.setattr(
            file, "_write", lambda data: (moves and moves.pop()(first), write(data))[1]
        )
    else:
        winning(first)
    with pytest.raises(JournalError, match="another process has written"):
        losing(second)
    second.tell(3, 7.0)
    first.tell(2, 8.0)
    assert sorted(t.value for t in fwask.load(path).trials if t.value) == [1, 7, 8]


def test_processes_with_no_locks_lose_no_acknowledged_result(path):
    source = """
        import os, sys, warnings, fwask, fwask._lock
        fwask._lock.FileLock.acquire = lambda *_: True
        warnings.simplefilter("ignore")
        for attempt in range(60):
            try:
                with fwask.Optimizer([(0, 1)], strategy="pso", seed=0, journal=sys.argv[1]) as opt:
                    for i in range(3):
                        value = float(os.getpid() * 1000 + attempt * 3 + i)
                        opt.tell(opt.ask()[0], value)
                        print("told", value, flush=True)
            except fwask.JournalError:
                pass
    """
    folders = [path.parent / name for name in "ab"]
    with contextlib.ExitStack() as stack:
        scripts = [stack.enter_context(Script(f.mkdir() or f, source, path)) for f in folders]
        told = re.findall(r"told (\S+)", "".join(script.finish() for script in scripts))
    assert told and set(map(float, told)) <= {trial.value for trial in fwask.load(path).trials}


@pytest.mark.parametrize(
    "harm", [pytest.param(Path.unlink, marks=posix), lambda path: path.write_text("")]
)
def test_a_journal_that_is_removed_under_a_run_acknowledges_nothing_more(harm, path):
    with pytest.raises(JournalError, match="deleted or cut short") as caught:
        fwask.minimize(lambda x: harm(path) or 4.0, BOX, 5, journal=path)
    assert caught.value.result.fun == 4


def test_the_sample_of_format_2_opens(tmp_path):
    path = shutil.copy(ROOT / "tests" / "samples" / "journal-v2.jsonl", tmp_path)
    old = fwask.load(path)
    assert [trial.status for trial in old.trials[:4]] == ["done", "failed", "done", "pending"]
    assert (old.best.id, old.fun, old.best.constraints[0]) == (2, 36, -60)
    assert list(old.best.outputs["stress"]) == list(range(101))
    assert old.trials[0].info == {"solver": "direct"} and "'mass' is nan" in old.trials[1].error


def test_the_sample_of_format_2_with_revisions_opens(tmp_path):
    old = fwask.load(shutil.copy(ROOT / "tests" / "samples" / "journal-v2-revised.jsonl", tmp_path))
    assert [it.status for it in old.trials] == ["done", "done", "cancelled", "pending", "pending"]
    assert [it.values for it in old.front] == [(1, 60), (3, 85.3)]
    assert old.trials[1].x == {"heat": 81, "acid": "acetic", "stirring": 300}


def test_the_sample_of_format_3_opens():
    old = fwask.load(ROOT / "tests" / "samples" / "journal-v3.jsonl")
    assert (old.stop, old.nfev, old.fun) == ("patience", 3, 0.25)
    assert "OFFSET changed after 2 results" in str(old)


def test_the_sample_of_format_3_with_estimates_opens():
    old = fwask.load(ROOT / "tests" / "samples" / "journal-v3-estimates.jsonl")
    (trial,) = old.trials
    assert (old.chi_square, old.dof, trial.stds) == (100, 1, {"gain": 0.4})
    assert trial.outputs["z"].tolist() == [4 + 4j, 2j]


def test_a_journal_that_a_newer_release_has_extended_is_refused(path):
    fwask.minimize(sphere, BOX, 1, journal=path)
    fwask.minimize(sphere, BOX, 2, journal=path)
    head, _, rest = path.read_text().partition("\n")
    path.write_text(head + "\n" + rest.replace('"version": 3', '"version": 4'))
    with pytest.raises(JournalError, match="newer"):
        fwask.load(path)


def test_a_fit_resumes_exactly(path):
    fit(budget=14, batch_size=2, journal=path)
    assert fit(batch_size=2, journal=path).trials == fit(batch_size=2).trials


def test_a_run_with_several_objectives_resumes_exactly(path):
    whole = trade_off(budget=32, subject_to="a <= 0.8")
    for budget in (12, 20, 32):
        result = trade_off(budget=budget, subject_to="a <= 0.8", journal=path)
        if budget == 12:
            snapshot(path).unlink()
    assert result.trials == whole.trials and fwask.load(path).front == whole.front
