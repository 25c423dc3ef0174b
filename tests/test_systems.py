"""What must hold on every system, by means that differ. tests/test_wine.py runs it for Windows."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

import fwask
from fwask import cli
from fwask.evaluators import Command, RayEvaluator, SlurmEvaluator
from fwask.evaluators.system.batch import command_line
from tests.helpers import ECHO, Script, alive, lines, python, run_line, wait_until, windows

FWASK = [sys.executable, "-m", "fwask"]
SPACE = "[parameters]\na = { low = 0, high = 1 }\n"

# From the third trial on, while the file "hang" exists, it orphans a grandchild and waits.
PROGRAM = """
import os, subprocess, sys, time
folder, role = os.path.dirname(os.path.abspath(__file__)), sys.argv[1]
if role == "middle":
    subprocess.Popen([sys.executable, "-S", __file__, "orphan"], start_new_session=True)
    sys.exit()
if int(os.environ["FWASK_TRIAL_ID"]) >= 2 and os.path.exists(os.path.join(folder, "hang")):
    if role != "orphan":
        subprocess.run([sys.executable, "-S", __file__, "middle"])
    open(os.path.join(folder, f"{os.getpid()}.pid"), "w").close()
    time.sleep(600)
print(role)
"""
# When the file "press" appears, it sends Ctrl-C to its console or its process group.
DRIVER = """
    import ctypes, os, signal, sys, threading, time
    from fwask import cli

    def press():
        while not os.path.exists("press"):
            time.sleep(0.05)
        os.kill(0, signal.CTRL_C_EVENT if sys.platform == "win32" else signal.SIGINT)

    if sys.platform == "win32":  # Its parent may have left Ctrl-C switched off.
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    threading.Thread(target=press, daemon=True).start()
    sys.exit(cli.main(["run", "s.toml"]))
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_study(settings, name="s.toml"):
    Path("program.py").write_text(PROGRAM)
    run = run_line("{{python}}", "-S", os.path.abspath("program.py"), "{{a}}")
    Path(name).write_text(f"seed = 0\n{settings}\n{SPACE}[command]\n{run}")


def hanging():
    return [int(path.stem) for path in Path().glob("*.pid")]


def test_a_time_out_ends_every_process_of_its_trial():
    write_study("budget = 3\ntimeout = 10")
    Path("hang").touch()
    assert not cli.main(["run", "s.toml"])
    assert [it.status for it in fwask.load("s.jsonl").trials] == ["done", "done", "timeout"]
    assert len(hanging()) == 2 and not any(map(alive, hanging()))


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("how", ["Ctrl-C", "kill"])
def test_a_stopped_driver_leaves_no_process_and_resumes_exactly(how, workers, tmp_path, capsys):
    for name in ("s.toml", "whole.toml"):
        write_study(f"budget = 6\nbatch_size = 2\nworkers = {workers}", name)
    Path("hang").touch()
    with Script(tmp_path, DRIVER) as driver:
        wait_until(lambda: len(hanging()) == 2 * workers)
        assert not cli.main(["status", "s.toml"]) and "2 done" in capsys.readouterr().out
        family = [it.pid for it in psutil.Process(driver.process.pid).children(recursive=True)]
        if how == "kill":
            driver.process.kill()
        else:
            Path("press").touch()
            assert "2 done" in driver.finish(130)
        wait_until(lambda: not any(map(alive, [*family, *hanging()])), 20)
    Path("hang").unlink()
    assert not cli.main(["run", "s.toml"]) and not cli.main(["run", "whole.toml"])
    assert fwask.load("s.jsonl").trials == fwask.load("whole.jsonl").trials


def test_a_watched_report_follows_a_run_to_its_end():
    write_study("budget = 3\ntimeout = 600\nretries = 1")
    Path("hang").touch()
    with subprocess.Popen([*FWASK, "run", "s.toml"]) as run:
        wait_until(lambda: len(hanging()) == 2)
        with subprocess.Popen([*FWASK, "report", "s.toml", "--watch"]) as watcher:
            try:
                wait_until(Path("s.html").exists)
            finally:
                for process in [*map(psutil.Process, hanging())]:
                    if process.is_running() and "orphan" not in process.cmdline():
                        process.kill()
    assert (run.returncode, watcher.returncode) == (0, 0)
    assert "the budget is spent" in Path("s.html").read_text("utf-8").lower()


@pytest.mark.parametrize(
    "line",
    [
        r'run = ["C:\Users\me\solver.exe"]',
        r'run = ["C:\models\solver.exe"]',
        r'run = ["C:\temp\run.bat"]',
        r'run = ["{{python}}", "C:\temp\run.py"]',
        r"[cases]" + "\n" + r'fine = { mesh = "C:\temp\fine.msh" }',
        'run = ["{{python}}"]\n' + r'templates = ["decks\beam.inp"]',
    ],
)
def test_a_windows_path_in_double_quotes_is_explained(line, capsys):
    Path("s.toml").write_text(f"{SPACE}[command]\n{line}")
    assert cli.main(["check", "s.toml"]) == 2
    assert "a backslash begins an escape" in capsys.readouterr().err


def test_output_that_is_redirected_in_a_legacy_code_page_loses_nothing():
    space = '[parameters]\n"λ" = { choices = ["钢"] }\n'
    Path("s.toml").write_text(f"budget = 1\n{space}[command]\n{run_line(*ECHO, '1')}", "utf-8")
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    said = {
        name: subprocess.run([*FWASK, name, "s.toml"], env=env, capture_output=True, check=True)
        for name in ("check", "run", "export")
    }
    assert rb"\u94a2" in said["check"].stdout and rb"\u03bb" in said["run"].stdout
    assert "0,钢,1.0" in said["export"].stdout.decode() and b"\r\r" not in said["export"].stdout


def test_each_case_has_a_directory_of_its_own_whatever_its_name():
    cases = {name: {"k": k} for k, name in enumerate(["nul", "COM1", "зима", "a/b", "a:b"])}
    program = Command([*ECHO, "{{k}}"], workdir="work")
    assert fwask.minimize(program, {"a": (0, 1)}, 1, cases=cases).fun == 2
    names = [it.parent.name for it in Path("work").glob("*/*/stdout.txt")]
    assert len(names) == 5 and "зима" in names and not any("." in it for it in names)


def test_a_batch_files_command_line_quotes_what_cmd_would_split():
    line = command_line(["C:/a b/run.bat", "plain", "1,5", "x&y", ""], Path("elsewhere"))
    assert line.endswith(' /d /v:off /s /c ""C:/a b/run.bat" plain "1,5" "x&y" """')


@windows
@pytest.mark.parametrize("suffix", [".bat", ".cmd"])
def test_a_batch_file_runs_from_any_path_and_gets_its_text(suffix):
    (folder := Path("Mes modèles (2) & co").absolute()).mkdir()
    dump = "import json, sys; print(json.dumps(dict(value=0, got=sys.argv[1:])))"
    (folder / f"run it{suffix}").write_text(f'@"{sys.executable}" -S -c "{dump}" %1 %2')
    texts = ["two words", "1,5", "a=b;c", "", "é"]
    for word in (folder / f"run it{suffix}", f"{folder.name}/run it"):
        program = Command([word, "{{c}}", "{{c}}"], workdir=folder / "essais à faire")
        result = fwask.minimize(program, {"c": fwask.Choice(texts)}, 5)
        assert [it.info["got"] for it in result.trials] == [[it.x["c"]] * 2 for it in result.trials]


@windows
def test_an_exe_runs_from_a_path_with_spaces_and_accents():
    (folder := Path("Mes modèles").absolute()).mkdir()
    (folder / "calcul é.exe").write_bytes(Path(os.environ["COMSPEC"]).read_bytes())
    for word in (folder / "calcul é.exe", "Mes modèles\\calcul é"):
        assert Command([word, "/c", "echo", "{{a}}"])({"a": 4}).value == 4


@windows
@pytest.mark.parametrize("text", ["a&b", "a|b", "%PATH%", 'a"b', "a>b", "a^b", "!x!", "a\nb"])
def test_text_that_cmd_would_act_on_is_refused_before_any_trial(text):
    Path("run.bat").write_text("@echo 1")
    program = Command(["run.bat", "{{c}}"], workdir="work")
    with pytest.raises(ValueError, match="cannot be passed to a batch file"):
        fwask.minimize(program, {"c": fwask.Choice(["fine", text])}, 2)
    with pytest.raises(ValueError, match="cannot be passed to a batch file"):
        fwask.minimize(program, {"a": (0, 1)}, 2, cases={"c": ["fine", text]})
    assert not Path("work").exists()


def hold(path):
    """Open a file as Excel does, shared with nobody, and return the function that closes it."""
    import _winapi

    handle = _winapi.CreateFile(str(path), _winapi.GENERIC_READ, 0, 0, _winapi.OPEN_EXISTING, 0, 0)
    return lambda: _winapi.CloseHandle(handle)


@windows
def test_a_sheet_that_is_held_open_is_retried_and_then_named(capsys):
    Path("s.toml").write_text(SPACE)
    Path("in.csv").write_text("a,value\n0.5,7\n")
    release = hold("in.csv")
    for words in (["import", "s.toml", "in.csv"], ["ask", "s.toml", "-o", "in.csv"]):
        assert cli.main(words) == 2
        assert "another program, such as Excel" in (said := capsys.readouterr().err)
        assert "in.csv" in said
    threading.Timer(0.5, release).start()
    assert not cli.main(["import", "s.toml", "in.csv"])
    assert [it.value for it in fwask.load("s.jsonl").trials] == [7]


@windows
def test_check_does_not_show_an_earlier_checks_files(capsys):
    Path("s.toml").write_text(f"{SPACE}[command]\n{run_line(*ECHO, '{{a}}')}")
    assert not cli.main(["check", "s.toml"])
    with next(Path("s.trials").rglob("stdout.txt")).open():
        assert cli.main(["check", "s.toml"]) == 2 and "another program" in capsys.readouterr().err


@windows
@pytest.mark.parametrize("is_released", [True, False])
def test_a_result_that_is_held_open_is_waited_for_and_kept(is_released, monkeypatch):
    monkeypatch.setattr("fwask.evaluators.command.recipe._READING_SECONDS", 20 * is_released)
    code = "open('out', 'w').write('5'); open('ready', 'w')\nwhile not os.path.exists('held'): pass"
    folder, closers = Path("work/call"), []

    def scan():
        wait_until((folder / "ready").exists)
        closers.append(hold(folder / "out"))
        (folder / "held").touch()
        if is_released:
            time.sleep(2)
            closers.pop()()

    (scanner := threading.Thread(target=scan)).start()
    outcome = Command(python(code), output="out", workdir="work")({})
    scanner.join()
    if is_released:
        assert outcome.value == 5
    else:
        closers.pop()()
        assert "virus scanner" in outcome.error and lines(folder / "out") == ["5"]


@windows
@pytest.mark.parametrize(
    ("kind", "advice"), [(RayEvaluator, "workers=n"), (SlurmEvaluator, "login")]
)
def test_a_clusters_evaluator_says_what_to_use_instead(kind, advice):
    with pytest.raises(RuntimeError, match=f"does not run on Windows.*{advice}"):
        fwask.minimize(sum, [(0, 1)], 1, evaluator=kind(1))
