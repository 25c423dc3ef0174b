import json
import re
import sys
import tracemalloc
import warnings
from pathlib import Path

import filelock
import pytest

import fwask
from fwask.evaluators import Command
from tests.helpers import CAT, ECHO, WINDOWS, posix, python, windows

COST = r"cost\s*=\s*(\S+)"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def printing(data, **settings):
    Path("data").write_bytes(data.encode() if isinstance(data, str) else data)
    return Command([*CAT, "data"], files=["data"], workdir="work", **settings)({})


def kept():
    return sorted(path.name for path in Path("work").glob("trial-*"))


@pytest.mark.parametrize("pattern", [None, COST, r"cost = ([\d.]+)", r"cost = .*?(\d+)$"])
@pytest.mark.parametrize(
    ("text", "value"), [("2.5D-03", 0.0025), ("0.25-100", 0.25e-100), ("3,5", None)]
)
def test_a_number_is_read_as_a_whole_token(pattern, text, value):
    outcome = printing(f"cost = 9\n{'cost = ' * bool(pattern)}{text}\n\n", value=pattern)
    assert outcome.value == value and (value or "decimal" in outcome.error)


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("2,0.25", r"^\d+,(\S+)", 0.25),
        ("2,0.25", r"([\d.]+)$", 0.25),
        ("2,5,7", r"^\d+,(\d+),", 5),
        ("0.25,3", r"^([\d.]+)", 0.25),
        ("deflection -100", r"deflection -(\S+)", 100),
        ("deflection -100", r"deflection -?\s*(\S+)", 100),
        ("deflection -100", r"(?<=-)(\S+)", 100),
        ("deflection -100", r"(\d+)", -100),
        ("deflection -12.5", r"deflection.*(\d\.\d)", -12.5),
        ("1234567890", r"^.{5}(.{3}).{2}", 678),
        ("12.500-200.250", r"^([\d.]+)", 12.5),
        ("run-5", r"(\d+)", 5),
        ("loss...5", r"(\d+)", 5),
        ('{"loss": 0.25, "n": 3}', r'"loss": (\S+)', 0.25),
        ('{"loss":0.25,"n":3}', r'"loss":(\S+)', 0.25),
        ('{"loss": "0.25"}', r'"loss": (\S+)', 0.25),
        ("The loss is 0.25.", r"is (\S+)", 0.25),
        ("loss 1,234.5", r"([\d.]+)$", None),
        ("loss 1'234", r"(\d+)", None),
        ("loss 1.2.3", r"(\d+)$", None),
        ("loss 0.25,0.5", r"loss (\S+)", None),
        ("loss 0.25; 0.5", r"loss (.*)", None),
        ("loss 85%,", r"loss (\S+)", None),
        ("1.0E+00-2.0E+00", r"([\d.]+E\S\d\d)$", None),
    ],
)
def test_what_a_pattern_reads(text, pattern, value):
    assert printing(text, value=pattern).value == value


@pytest.mark.parametrize(
    ("script", "settings", "cause"),
    [
        ("print('******')", {}, "overflowed"),
        ("pass", {}, "no output"),
        ("print('hello')", {"value": COST}, "nothing in stdout.txt matches.*hello"),
        ("print(1); print('no licence', file=sys.stderr); sys.exit(3)", {}, "code 3: no licence"),
        pytest.param("os.kill(os.getpid(), 9)", {}, "signal 9", marks=posix),
        pytest.param("os._exit(-1073741819)", {}, "code 0xC0000005", marks=windows),
        ("print('NaN')", {}, "nan"),
        ("print(1)", {"output": "out.txt"}, "did not write out.txt"),
        ("print(1)", {"output": "stale", "files": ["stale"]}, "did not write stale"),
        ("print('cost = 1')", {"value": COST, "constraints": [r"g = (\S+)"]}, "matches 'g ="),
    ],
)
def test_a_failure_names_its_cause_and_keeps_its_directory(script, settings, cause):
    Path("stale").write_text("7")
    result = fwask.minimize(Command(python(script), workdir="work", **settings), [(0, 1)], 1)
    assert re.search(cause, result.trials[0].error) and "trial-00000" in result.trials[0].error
    assert {"stdout.txt", "stderr.txt", "params.json"} <= {
        p.name for p in Path("work/trial-00000").iterdir()
    }


def test_json_without_a_value_fails_its_trial_and_stops_no_run():
    script = """print('{"code": 3}' if os.environ["FWASK_TRIAL_ID"] < "4" else 1)"""
    result = fwask.minimize(Command(python(script), workdir="work"), [(0, 1)], 5)
    assert result.fun == 1 and "'value' is missing; there are 'code'" in result.trials[0].error
    assert len(kept()) == 5


def test_a_decimal_comma_is_a_setting():
    assert (
        Command(python("assert sys.argv[1] == '3,5'; print('3,5')", "{{a}}"), decimal=",")(
            {"a": 3.5}
        ).value
        == 3.5
    )


def test_constraints_and_extra_outputs():
    by_pattern = printing(
        "g = -2\ncost = 1\nmode fast\nsteps 12",
        value=COST,
        constraints=[r"g = (\S+)"],
        info={"mode": r"mode (\w+)", "steps": r"steps (\d+)"},
    )
    by_json = printing(
        'noise\n{"value": 1, "constraints": [-2], "info": {"mode": "fast", "steps": 12}}'
    )
    assert by_pattern == by_json == fwask.Outcome(1, [-2], {"mode": "fast", "steps": 12})


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"]
)
@pytest.mark.parametrize("padding", [0, 400_000])
def test_output_in_any_encoding_with_crlf_and_colour(encoding, padding):
    text = "coût = \x1b[1;32m4.5\x1b[0m\r\n" + "état\r\n" * padding + "\x1b[31m7\x1b[0m\r\n\r\n"
    assert printing(text.encode(encoding), value=r"^coût = (\S+)$").value == 4.5
    assert printing(text.encode(encoding)).value == 7


@pytest.mark.parametrize("filler", ["x\n", "xx"])
def test_a_value_across_a_block_boundary(filler):
    for after in range(2**20 - 16, 2**20 + 4, 3):
        assert (
            printing("a\n" * 99 + "cost = 123456 " + (filler * 2**20)[:after], value=COST).value
            == 123456
        )


def test_a_gigabyte_of_output_is_read_in_bounded_memory():
    script = "import sys; out = sys.stdout.buffer; out.write(b'cost = 5\\n')"
    script += "; out.seek(2**30); out.write(b'end')"
    tracemalloc.start()
    outcome = Command([sys.executable, "-c", script], value=COST)({})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert outcome.value == 5 and peak < 2**25


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_templates_keep_their_encoding_and_line_ends(encoding):
    Path("deck").write_bytes("µ {{a}}\r\n{{ a:10.4f}}|{{n:03d}}\n{{1, 2}}\r".encode(encoding))
    Command([*ECHO, "1"], templates=["deck"], workdir="work", keep="all")({"a": 0.1 + 0.2, "n": 7})
    expected = "µ 0.30000000000000004\r\n    0.3000|007\n{{1, 2}}\r"
    assert Path("work/call/deck").read_bytes() == expected.encode(encoding)


@pytest.mark.parametrize("text", ["a b; $(x)", "{{r1}}", r"\1 'é\"", "-n"])
def test_a_choice_reaches_the_program_as_its_text(text):
    Path("deck").write_text("{{c}}", "utf-8")
    script = """import json, os, sys
got = [sys.argv[1], os.environ["C"], open("deck", encoding="utf-8").read()]
got += [json.load(open("params.json"))["c"]]
print(json.dumps(dict(value=0, info=dict(got=got))))"""
    command = Command(
        [sys.executable, "-c", script, "{{c}}"], templates=["deck"], env={"C": "{{c}}"}
    )
    assert command({"c": text, "r1": 1}).info == {"got": [text] * 4}


def test_eight_runs_write_the_same_file_name_apart():
    command = Command(
        python("import time; print({{x0}}, file=open('out', 'x')); time.sleep(0.2)"),
        output="out",
        workdir="work",
        keep="all",
    )
    for _ in range(2):
        result = fwask.minimize(command, [(0, 1)], 8, workers=4)
        assert all(trial.value == trial.x[0] for trial in result.trials)
    assert len(kept()) == 16


@pytest.mark.parametrize(
    ("keep", "expected"), [("best", [0, 2]), ("failed", [0]), ("none", []), ("all", [0, 1, 2, 3])]
)
def test_which_directories_stay(keep, expected):
    command = Command(python("assert {{n}}; print({{n}})"), workdir="work", keep=keep)
    fwask.maximize(command, {"n": fwask.Integer(0, 9)}, 4, x0=[{"n": n} for n in (0, 5, 9, 2)])
    assert kept() == [f"trial-{row:05d}" for row in expected]


@pytest.mark.parametrize("files", [[], ["my tools"]])
def test_a_relative_program_with_spaces_and_support_folders(files):
    program = Path("my tools/run it" + ".bat" * WINDOWS)
    program.parent.mkdir()
    script = (
        "@type params.json 1>&2\n@echo 4" if WINDOWS else "#!/bin/sh\ncat params.json >&2; echo 4"
    )
    program.write_text(script)
    program.chmod(0o755)
    for word in (program, program.absolute()):
        assert Command([word], files=files, workdir="work", keep="all")([1.5]).value == 4
    assert json.loads(Path("work/call/stderr.txt").read_text()) == {"x0": 1.5}


@pytest.mark.parametrize(
    ("run", "settings", "cause"),
    [
        (["no-such-simulator"], {}, "not on PATH"),
        (["./deck"], {}, "not executable"),
        ("echo 1", {}, "list"),
        (ECHO, {"files": ["absent"]}, "absent does not exist"),
        (ECHO, {"value": "("}, "regular expression"),
        (ECHO, {"templates": ["deck"]}, "deck.*widht.*did you mean 'width'"),
        ([*ECHO, "{{width:d}}"], {}, "cannot write"),
    ],
)
def test_mistakes_fail_before_the_run(run, settings, cause):
    Path("deck").write_text("{{widht}}")
    with pytest.raises((OSError, ValueError, TypeError), match=cause):
        fwask.minimize(Command(run, workdir="work", **settings), {"width": (0, 1)}, 3)
    assert not Path("work").exists()


def test_a_program_that_cuts_fields_at_twenty_characters_gets_what_is_recorded():
    command = Command(python("print(sys.argv[1][:20])", "{{rho}}"), workdir="work")
    for space in ((2e-9, 8e-9), (-8e-9 / 3, -2e-9 / 3)):
        x0 = {"rho": sum(space) / 2.1}
        result = fwask.minimize(command, {"rho": space}, 15, x0=x0, seed=0)
        assert all(trial.value == trial.x["rho"] for trial in result.trials)
    assert command({"rho": 2.324931674575859e-09}).value == pytest.approx(
        2.324931674575859e-09, 1e-14, 0
    )


@pytest.mark.parametrize(
    ("style", "parameter", "fault"),
    [
        ("8.3f", (1e3, 2e5), "overflows its 8 characters"),
        ("5.3f", (-1, 1), "overflows its 5 characters"),
        ("2d", fwask.Integer(1, 100), "overflows its 2 characters"),
        ("4", fwask.Choice(["iron", "titanium"]), "overflows its 4 characters"),
        ("8", (0, 1), "overflows its 8 characters"),
        ("8.3f", (1e-5, 1e-4), "as 0.000"),
        (".3f", fwask.Real(1e-5, 10, log=True), "as 0.000"),
        (".1f", fwask.Real(0, 100, step=0.25), "use more digits"),
        (".2e", (1000, 1001), "use more digits"),
        ("8.3f", (1, 200), None),
        (".1f", fwask.Real(0, 1, step=0.1), None),
        ("10.3e", fwask.Real(1e-5, 10, log=True), None),
    ],
)
def test_a_format_is_checked_against_the_bounds(style, parameter, fault):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fwask.minimize(Command([*ECHO, f"{{{{a:{style}}}}}"]), {"a": parameter}, 0)
    assert [fault in str(warning.message) for warning in caught] == [True] * bool(fault)


@pytest.mark.parametrize("name", ["2theta", "%Cr", "a,b", "stage:gain", "7"])
def test_any_name_is_filled_in(name):
    for placeholder in (name, f" {name}:.2f"):
        assert Command([*ECHO, "{{" + placeholder + "}}"])({name: 1.5}).value == 1.5


def test_a_misspelt_name_that_begins_with_a_digit_is_an_error():
    with pytest.raises(ValueError, match="did you mean '2theta'"):
        fwask.minimize(Command([*ECHO, "{{2theat}}"]), {"2theta": (0, 1)}, 1)


@pytest.mark.parametrize("edited", ["deck", "mesh", "the command"])
def test_an_edit_between_runs_is_named_once_and_noted(edited):
    def run(budget, *words):
        command = Command([*CAT, "deck", *words], templates=["deck"], files=["mesh"])
        return fwask.minimize(command, [(0, 1)], budget, journal="run.jsonl")

    Path("deck").write_text("{{x0}}")
    Path("mesh").write_text("coarse")
    run(2)
    with fwask.Optimizer([(0, 1)], journal="run.jsonl") as opt:
        opt.add([0.5], 0.5)
    Path(edited).write_text("2{{x0}}")
    words = ["-v"] * (edited == "the command")
    with pytest.warns(UserWarning, match=f"^{edited} changed after the 3 results"):
        run(3, *words)
    with warnings.catch_warnings(action="error"):
        assert run(4, *words).nfev == 4
    records = map(json.loads, Path("run.jsonl").read_text().splitlines())
    assert len({record["inputs"][edited] for record in records if "inputs" in record}) == 2


def test_a_stale_lock_on_the_directories_costs_no_result(monkeypatch):
    monkeypatch.setattr("fwask.evaluators.command.directories._LOCK_SECONDS", 0.1)
    Path("work").mkdir()
    with filelock.FileLock("work/.lock"):
        assert fwask.minimize(Command([*ECHO, "4"], workdir="work"), [(0, 1)], 1).fun == 4


@pytest.mark.parametrize(
    ("value", "text"), [(1e-5, "1.0e-05"), (-2e16, "-2.0e+16"), (1.5e-5, "1.5e-05"), (3.0, "3.0")]
)
def test_a_real_is_written_with_a_decimal_point(value, text):
    program = Command(python("print(int(sys.argv[1] == sys.argv[2]))", "{{r}}", text))
    assert fwask.minimize(program, {"r": (-1e17, 1e17)}, 1, x0={"r": value}).fun == 1
