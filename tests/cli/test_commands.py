import csv
import errno
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

import fwask
from fwask.cli import main
from tests.cli.conftest import SPACE
from tests.helpers import ECHO, lines, posix, run_line, slow, wait_until
from tests.problems import (
    DECAY_SPACE,
    decay,
)

CLEAN = "wall width,n,mode,value\n0.5,3,fast,-1.25\n1500,-2,2.5,1e-3\n"
FWASK = [sys.executable, "-m", "fwask"]


@pytest.mark.search
def test_init_check_run_resume_status(call):
    call("init")
    assert "exists" in call("init", code=2)
    assert re.search(
        r"python.*4\.57(?s:.*)cost = 4.57(?s:.*)cost: 4.57", call("check", "study.toml")
    )
    assert json.loads(call("status", "study.toml", "--json"))["nfev"] == 0
    result = json.loads(call("run", "study.toml", "--json"))
    assert result["x"] == {"width": pytest.approx(3, abs=0.1), "count": 5} and result["nfev"] == 40
    assert (
        json.loads(call("run", "study.toml", "--json"))
        == result
        == json.loads(call("status", "study.toml", "--json"))
    )
    assert len(list(Path("study.trials").glob("trial-*"))) == 1


@pytest.mark.search
def test_a_function_may_print_and_a_failing_one_exits_with_1(call):
    Path("sub").mkdir()
    Path("sub/a_model.py").write_text(
        "def f(x):\n print('noise'); return x['n']\ndef g(x): return x['typo']"
    )
    Path("sub/s.toml").write_text(
        f'budget = 30\nworkers = 2\ndirection = "maximize"\nfunction = "a_model:f"\n{SPACE}'
    )
    assert json.loads(call("run", "sub/s.toml", "--json"))["fun"] == 9
    Path("sub/t.toml").write_text(f'budget = 3\nfunction = "a_model.py:g"\n{SPACE}')
    assert "KeyError" in call("run", "sub/t.toml", code=1) and "KeyError" in call(
        "check", "sub/t.toml", code=1
    )


def test_ask_and_tell(call):
    Path("s.toml").write_text(f"budget = 4\n{SPACE}")
    assert [json.loads(line)["id"] for line in call("ask", "s.toml", "-n", 9).splitlines()] == [
        0,
        1,
        2,
        3,
    ]
    assert call("ask", "s.toml", code=1) == ""
    call("tell", "s.toml", 0, "-1.5e-3")
    call("tell", "s.toml", 1, "-7", "--constraint", "-1e-2", "--constraint", "2")
    call("tell", "s.toml", 2, "--failed")
    for words, cause in [
        ((0, 1), "another result"),
        ((9, 1), "unknown trial"),
        ((3, "85,3"), "decimal mark, write 85.3"),
        ((3,), "VALUE"),
    ]:
        assert cause in call("tell", "s.toml", *words, code=2)
    status = json.loads(call("status", "s.toml", "--json"))
    assert [status[key] for key in ("fun", "done", "failed", "pending")] == [-1.5e-3, 2, 1, 1]


@pytest.mark.parametrize("n", [4, slow(20)])
def test_many_tells_at_once_all_land(call, n):
    call("ask", "s.toml", "-n", n)
    processes = [subprocess.Popen([*FWASK, "tell", "s.toml", str(i), str(-i)]) for i in range(n)]
    assert [process.wait() for process in processes] == [0] * n
    assert [trial.value for trial in fwask.load("s.jsonl").trials] == [-i for i in range(n)]


@posix
def test_status_works_during_a_run_and_sigterm_shows_the_best(call):
    script = "test $FWASK_TRIAL_ID -lt 2 || sleep 600; echo 4"
    Path("s.toml").write_text(f'budget = 9\n{SPACE}[command]\nrun = ["sh", "-c", "{script}"]')
    with subprocess.Popen([*FWASK, "run", "s.toml"], stdout=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: len(lines(Path("s.jsonl"))) == 6)
            assert "2 done" in call("status", "s.toml")
            assert "in use" in call("run", "s.toml", code=2) and "in use" in call(
                "ask", "s.toml", code=2
            )
        finally:
            process.send_signal(signal.SIGTERM)
        assert "fun: 4" in process.stdout.read() and process.wait() == 143


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"budgte = 3\n{SPACE}", "did you mean 'budget'"),
        (f"{SPACE}budget = 3", "above the first"),
        (f'budget = "3"\n{SPACE}', "whole number"),
        (f'direction = "max"\n{SPACE}', "direction"),
        (f"{SPACE}a = {{ low = 1, hihg = 2 }}", "did you mean 'high'"),
        (f"{SPACE}a = {{ low = 3, high = 2 }}", "'a'.*above"),
        (f'{SPACE}[command]\nvalue = "cost\\s"', "single quotes"),
        (f"budget = 3\n{SPACE}[command]\n{run_line(*ECHO, '{{mdoe}}')}", "did you mean 'mode'"),
        (f"{SPACE}[command]\n{run_line(*ECHO)}", "needs a budget"),
        (f'budget = 3\nfunction = "absent:f"\n{SPACE}', "cannot import"),
        (f'{SPACE}[command]\nconstraints = [{{ pattern = "g" }}]', "constraints.*must be a string"),
        (f'{SPACE}[command]\ninfo = {{ g = {{ file = "g" }} }}', "info.*must be a string"),
        (f'{SPACE}[command]\nrun = ["echo", {{ a = 1 }}]', "run.*must be a string"),
        ("budget = 3", "no parameters"),
        (SPACE, "needs a .command"),
    ],
)
def test_a_mistake_in_a_study_gets_one_message(call, text, cause):
    Path("s.toml").write_text(text)
    assert re.search(cause, call("run", "s.toml", code=2))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_study_as_windows_saves_it(call, encoding):
    Path("clean.toml").write_text(f"seed = 1\n{SPACE}")
    Path("s.toml").write_text(f"seed = 1\n{SPACE}", encoding, newline="\r\n")
    assert call("ask", "s.toml", "-n", 8) == call("ask", "clean.toml", "-n", 8)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace("\n", "\r").encode(),
        b"sep=;\nMy results; May\n\n Wall_Width ;N;MODE;Value;who\n"
        b";;;;\n0,5;3,0; Fast;-1,25;\xe9\n1500;-2;2,5;1E-03\n7;1;fast;;\n",
        b'value,mode,n,wall width,\n"-1,25",fast,3,"0,5",\n"0,001","2,5",-2,1500,\n',
    ],
)
def test_csv_as_people_save_it(call, data):
    Path("in.csv").write_bytes(data)
    assert "2 added" in call("import", "s.toml", "in.csv")
    found = [(*trial.x.values(), trial.value) for trial in fwask.load("s.jsonl").trials]
    assert found == [(0.5, 3, "fast", -1.25), (1500, -2, 2.5, 1e-3)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("value", "cost"), "no column is headed 'value'.*cost"),
        (CLEAN + "0,5,3,fast,1\n", "line 4 has 5 cells"),
        (CLEAN + "1,99,fast,1\n", "line 4.*'n'.*outside"),
        (CLEAN + "1,1,fats,1\n", "did you mean 'fast'"),
        (CLEAN + '"1,500",1,fast,1\n', "line 4.*'1,500' is not a number"),
        (CLEAN + '1,1,"fast,1\n2,1,fast,1\n', "quotation mark"),
        ("wall width;n;mode;value\n1.500;1;fast;2", "decimals or thousands"),
        ("wall width,n,mode,value,Value \n1,1,fast,2,3".replace(",value", ",VALUE"), "2 columns"),
        ("", "no column"),
    ],
)
def test_a_doubtful_csv_is_refused_whole(call, text, cause):
    Path("in.csv").write_text(text)
    assert re.search(cause, call("import", "s.toml", "in.csv", code=2))
    assert not Path("s.jsonl").exists()


@pytest.fixture
def eventful(call):
    from fwask.cli.study import Study

    with fwask.Optimizer(Study.read(Path("s.toml")).space, journal="s.jsonl") as opt:
        for trial in opt.ask(24):
            good = fwask.Outcome(
                trial.x["wall width"] / 3 - 9, [trial.x["n"]], {"note": "@é\n", "t": (1, 2)}
            )
            opt.tell(trial, good if trial.id % 5 else fwask.Outcome(None, error="=<script>"))
        opt.add(opt.trials[1].x, 77.0)
    return fwask.load("s.jsonl")


def test_export_then_import_loses_nothing_and_twice_adds_nothing(call, eventful):
    call("export", "s.toml", "-o", "out.csv")
    Path("t.toml").write_text(SPACE)
    assert call("import", "t.toml", "out.csv").startswith("25 added")
    for study in ("s.toml", "t.toml"):
        assert call("import", study, "out.csv").startswith("0 added")
    copied = fwask.load("t.jsonl").trials
    assert copied == eventful.trials
    assert [(t.error, t.info, t.times.finished) for t in copied] == [
        (t.error, t.info, t.times.finished) for t in eventful.trials
    ]
    cells = [cell for row in csv.reader(call("export", "s.toml").splitlines()) for cell in row]
    assert "'=1+1" in cells and not any(cell.startswith(("=", "@")) for cell in cells)
    assert "not to be overwritten" in call("export", "s.toml", "-o", "s.jsonl", code=2)


def test_a_report_of_nothing_or_of_failures_alone(call):
    call("report", "s.toml")
    assert "No trials" in Path("s.html").read_text("utf-8")
    call("ask", "s.toml")
    call("tell", "s.toml", 0, "--failed", "spilt")
    call("report", "s.toml")
    assert "spilt" in Path("s.html").read_text("utf-8")


def test_check_needs_no_budget_and_names_unused_parameters(call):
    Path("s.toml").write_text(f"{SPACE}[command]\n{run_line(*ECHO, '{{n}}')}")
    said = call("check", "s.toml")
    assert re.findall("uses '(.*)': it is only in params.json", said) == ["wall width", "mode"]
    assert "no budget" in said


@pytest.mark.parametrize(
    ("header", "cells", "ignored"),
    [
        ("constraint", "5", "'constraint'"),
        ("status,error,who", "infeasible,0.1,me", "'who', 'status', 'error'"),
        ("constraints", "[5]", None),
    ],
)
def test_an_import_lists_the_columns_that_it_ignores(call, header, cells, ignored):
    Path("in.csv").write_text(f"wall width,n,mode,value,{header}\n0.5,3,fast,1,{cells}\n")
    said = call("import", "s.toml", "in.csv").splitlines()
    assert said[1:] == ([f"columns ignored: {ignored}"] if ignored else [])


def edit_sheet(path, column, text):
    header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
    rows[0][header.index(column)] = text
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path.read_bytes()


def test_an_export_loses_nothing_that_was_typed_into_the_last(call):
    sheet = Path("sheet.csv")
    call("ask", "s.toml", "-n", 3)
    call("export", "s.toml", "-o", sheet)
    call("tell", "s.toml", 2, 1.5)
    call("export", "s.toml", "-o", sheet)
    assert not list(Path().glob("*bak*"))
    typed = edit_sheet(sheet, "value", "85.3")
    assert "1 results that the study lacks" in call("export", "s.toml", "-o", sheet, code=2)
    assert sheet.read_bytes() == typed
    call("import", "s.toml", sheet)
    call("export", "s.toml", "-o", sheet)
    for number, command in enumerate(["export", "report"], 1):
        typed = edit_sheet(sheet, "info", "the stirrer stuck")
        call(command, "s.toml", "-o", sheet)
        assert Path(f"sheet.{number}.bak.csv").read_bytes() == typed != sheet.read_bytes()


@pytest.mark.parametrize(
    ("row", "count", "limit"),
    [
        slow("1,3,fast,1\n", 20_000_000, "50 MB"),
        ("1,3,fast,1\n", 200_001, "200,000 rows"),
        (",", 10**7, "cells"),
    ],
)
@posix
def test_a_huge_csv_is_refused_under_a_memory_cap(call, row, count, limit):
    Path("in.csv").write_text(CLEAN + row * count)
    capped = ["sh", "-c", 'ulimit -v 2000000; exec "$@"', "sh", *FWASK]
    run = subprocess.run([*capped, "import", "s.toml", "in.csv"], capture_output=True, text=True)
    Path("in.csv").unlink()
    assert run.returncode == 2 and limit in run.stderr and "Traceback" not in run.stderr


@posix
def test_letters_that_the_locale_lacks(call):
    Path("deck").write_text("* Zoë\n{{c}}", "utf-8")
    command = """run = ["sh", "-c", 'test "$0" = "$C" && grep -c "$C" deck', "{{c}}"]"""
    Path("s.toml").write_text(
        f'budget = 1\n[parameters]\nc = {{ choices = ["ë"] }}\n[command]\n{command}\n'
        'templates = ["deck"]\nenv = { C = "{{c}}" }',
        "utf-8",
    )
    env = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    for name, expected in (("check", "value: 2"), ("run", "fun: 2"), ("export", "0,ë,2.0")):
        run = subprocess.run([*FWASK, name, "s.toml"], env=env, capture_output=True)
        assert run.returncode == 0 and expected.encode() in run.stdout, run.stderr


@posix
def test_a_lock_that_is_never_released_times_out_with_advice(call, monkeypatch):
    monkeypatch.setattr("fwask.cli.study._TURN_SECONDS", 0.2, raising=False)
    monkeypatch.setattr("fcntl.flock", mock.Mock(side_effect=OSError(errno.ENOSYS, "no flock")))
    call("ask", "s.toml")
    Path("s.jsonl.turn").write_text("4321\nanother-node\n")
    assert re.search(r"delete \S*s\.jsonl\.turn", call("tell", "s.toml", 0, 1, code=2))
    Path("s.jsonl.turn").unlink()
    call("tell", "s.toml", 0, 1)


def test_a_journal_from_python_has_a_status_and_a_report(tmp_path, capsys):
    path = tmp_path / "run.jsonl"
    result = fwask.optimize(decay, DECAY_SPACE, 20, minimize="y[0]", journal=path)
    assert main(["status", str(path)]) == 0 and capsys.readouterr().out == f"{result}\n"
    assert main(["report", str(path), "--watch"]) == 0
    assert f"Best: trial {result.best.id}" in (tmp_path / "run.html").read_text("utf-8")
    assert main(["report", str(path), "-o", str(path)]) == 2 and fwask.load(path).nfev == 20
