"""The commands say what was read and what the run knew, and leave no half-written file."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import fwask
from fwask import cli
from tests.helpers import CAT, ECHO, posix, run_line, slow

FIT = 'fit = "{}"\n[data]\nm = "d.csv"\n[parameters]\na = {{ low = 0, high = 1 }}\n'


def fwask_process(*words, prelude=""):
    source = f"import sys, fwask.cli\n{prelude}\nsys.exit(fwask.cli.main(sys.argv[1:]))"
    return subprocess.run([sys.executable, "-c", source, *words], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("0.5\t1\n1.5\t2\n", "column2"),
        ("t,A\n0.5,1\n1.5,2\n", "column2"),
        ("t,Level (m)\n0.5,1\n1.5,2\n", "level"),
        ("t,A,,\n0.5,1,Mean,1.5\n1.5,2,,\n2.5,0,,\n", "A"),
        ("t A\n0 1\n1 2\nend\n\nx|p|q\na|1|2\nb|3|4\nc|5|6\n", "A"),
        ("x-axis,1,2\nsecond,Volt,Volt\n0.5,1,7\n1.5,2,8\n", "`1`"),
        ("t,A,B\n0.5,1,<LOD\n24h,2,3\n", "A"),
    ],
)
def test_data_is_read_by_any_name_of_a_column(call, table, column):
    Path("d.csv").write_text(table)
    Path("s.toml").write_text(FIT.format(f"y - m.{column}"))
    call("ask", "s.toml")
    call("tell", "s.toml", 0, "y=0")
    assert fwask.load("s.jsonl").fun == 5


def test_check_shows_the_rows_and_columns_and_a_bad_cell_is_named(call, capfd):
    Path("d.csv").write_text("sample,t,A\n#1,0,<LOD\n#2,1,2\nB3,2,4\nMean,1,3\n")
    Path("s.toml").write_text(FIT.format("y - m.A"))
    assert "d.csv: column 'A': line 2: '<LOD'" in call("check", "s.toml", code=2)
    command = '[command]\noutputs.y.column = "y"\n' + run_line(*ECHO, "t y\n0 1\n1 2\n2 3")
    Path("s.toml").write_text(FIT.format("y - m.t") + command)
    done = fwask_process("check", "s.toml")
    assert "m: 3 rows, from lines 2 to 4 of d.csv, with the columns t\n" in done.stdout
    assert "y: column 2 of 3 rows, from lines 2 to 4 of stdout.txt" in done.stdout
    assert "line 5 ('Mean,1,3')" in done.stderr and "the column 'A' is left out" in done.stderr


def test_a_journal_goes_on_when_its_data_has_gained_an_unused_column(call):
    Path("s.toml").write_text(FIT.format("y - m.A"))
    for table in ("A\n1\n2\n", "A,B\n1,5\n2,6\n"):
        Path("d.csv").write_text(table)
        call("ask", "s.toml")
    Path("d.csv").write_text("A,B\n1,5\n3,6\n")
    assert "'m.A' differs" in call("ask", "s.toml", code=2)


@pytest.mark.slow
@pytest.mark.parametrize("edited", ["helper.py", "deck.txt"])
def test_run_status_and_the_report_say_which_results_predate_an_edit(call, edited):
    Path("m.py").write_text("import helper\ndef f(x):\n    return x['a'] + helper.TABLE['k']\n")
    how = 'function = "m.py:f"' if edited == "helper.py" else ""
    command = "" if how else f'[command]\n{run_line(*CAT, "deck.txt")}\ntemplates = ["deck.txt"]'
    for budget, offset in ((3, 0), (5, 9)):
        Path("helper.py").write_text(f"TABLE = {{'k': {offset}}}" + "\n" * budget)
        Path("deck.txt").write_text(f"{{{{a + {offset}}}}}")
        Path("s.toml").write_text(
            f"budget = {budget}\n{how}\nparameters.a = {{low = 0, high = 1}}\n{command}"
        )
        assert ("predates" in call("status", "s.toml")) == bool(offset)
        done = fwask_process("run", "s.toml")
    call("report", "s.toml")
    for text in (done.stdout, call("status", "s.toml"), Path("s.html").read_text("utf-8")):
        assert f"{edited} changed after 3 results, trials 0 to 2" in text and "predates" in text
    status = json.loads(call("status", "s.toml", "--json"))
    assert status["edited"] == {"changed": [edited], "trials": [0, 1, 2], "answer": True}


@pytest.mark.parametrize("command", [["ask", "s.toml"], slow(["status", "s.toml", "--json"])])
def test_what_compiled_code_prints_during_the_search_stays_out_of_stdout(call, command):
    parameters = "".join(f'{n} = {{ type = "integer", low = 0, high = 50 }}\n' for n in "nm")
    Path("s.toml").write_text(f'subject_to = "2 * n + 3 * m == 70"\n[parameters]\n{parameters}')
    noisy = """import ctypes, scipy.optimize as it
solve, library = it.milp, "ucrtbase" if sys.platform == "win32" else None
it.milp = lambda *a, **k: (ctypes.CDLL(library).puts(b"HiGHS"), solve(*a, **k))[1]"""
    done = fwask_process(*command, prelude=noisy)
    assert "HiGHS" in done.stderr and isinstance(json.loads(done.stdout), dict)


@pytest.mark.parametrize("command", ["export", "ask"])
def test_a_write_that_fails_midway_leaves_no_file(call, command, monkeypatch):
    call("ask", "s.toml", "-n", 2)
    before, sync = {*Path().iterdir()}, os.fsync

    def full(descriptor):
        if any(os.path.samestat(os.fstat(descriptor), it.stat()) for it in Path().glob("*.csv")):
            raise OSError(28, "No space left on device")
        sync(descriptor)

    monkeypatch.setattr("os.fsync", full)
    error = call(command, "s.toml", "-o", "out.csv", code=2)
    assert "No space left on device: 'out.csv'" in error and {*Path().iterdir()} == before


@posix
def test_a_file_over_the_limit_on_size_is_not_left_cut_off(call):
    call("ask", "s.toml", "-n", 9)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))"
    done = fwask_process("export", "s.toml", "-o", "out.csv", prelude=limit)
    assert done.returncode == 2 and not [*Path().glob("*.csv"), *Path().glob(".*.csv")]


def test_a_suggested_command_can_be_pasted(call, capfd):
    Path("s.toml").rename("my study.toml")
    assert cli.main(["ask", "my study.toml", "-o", "it's $1.csv"]) == 0
    suggested = shlex.split(capfd.readouterr().err.partition("then: ")[2])
    assert suggested == ["fwask", "import", "my study.toml", "it's $1.csv"]


def test_a_sheet_takes_an_output_whose_name_has_signs(call):
    Path("s.toml").write_text('minimize = "val/loss"\nparameters.a = {low = 0, high = 1}')
    Path("in.csv").write_text("a,val/loss\n0.5,3\n")
    call("import", "s.toml", "in.csv")
    call("ask", "s.toml", "-o", "next.csv")
    assert Path("next.csv").read_text("utf-8-sig").startswith("id,a,val/loss\n")
    call("tell", "s.toml", 1, "val/loss=2")
    assert fwask.load("s.jsonl").fun == 2


def test_watching_a_run_that_a_rule_has_ended_does_not_wait_for_its_budget(call, monkeypatch):
    monkeypatch.setattr("fwask.cli.watching._RESUMING_SECONDS", 0)
    Path("s.toml").write_text(
        "budget = 9\ntarget = 5\nparameters.a = {low = 0, high = 1}\ncommand."
        + run_line(*ECHO, "1")
    )
    call("run", "s.toml")
    call("report", "s.toml", "--watch")
    assert "the target was reached" in Path("s.html").read_text("utf-8")


def test_a_stated_decimal_mark_makes_the_other_part_thousands(call):
    Path("d.csv").write_text("f;A\n1,5;500\n2,5;1.000\n")
    Path("s.toml").write_text(study := FIT.format("y - m.A"))
    assert "if it has thousands, state decimal = ','" in call("ask", "s.toml", code=2)
    Path("s.toml").write_text(study.replace('"d.csv"', '{ file = "d.csv", decimal = "," }'))
    call("ask", "s.toml")
    call("tell", "s.toml", 0, "y=500")
    assert fwask.load("s.jsonl").fun == 500**2


def test_a_budget_that_is_lowered_below_the_finished_trials_is_spent(tmp_path):
    with fwask.Optimizer([(0, 1)], journal=tmp_path / "j") as opt:
        opt.tell(opt.ask(2)[0], 1)
    assert fwask.minimize(sum, [(0, 1)], 1, journal=tmp_path / "j").stop == "budget"
