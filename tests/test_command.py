import json
import math
import re
import sys
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fwask
from fwask.evaluators import Command
from fwask.evaluators.command.numbers import read_number

COST = r"cost\s*=\s*(\S+)"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def printing(data, **settings):
    Path("data").write_bytes(data.encode() if isinstance(data, str) else data)
    return Command(["cat", "data"], files=["data"], workdir="work", **settings)({})


def kept():
    return sorted(path.name for path in Path("work").glob("trial-*"))


finite = st.floats(allow_nan=False, allow_infinity=False)


@given(st.floats(), st.sampled_from(["", ".17g", ".17e", "+.17E", "30.17e", ".3f", ".0e"]))
def test_numbers_as_python_prints_them(number, style):
    text = format(number, style)
    assert (
        repr(read_number(text))
        == repr(read_number(text.replace(".", ","), ","))
        == repr(float(text))
    )


@given(finite, st.sampled_from("EDQed"), st.sampled_from(["0.", ".", "ES"]), st.booleans())
def test_numbers_as_fortran_prints_them(number, letter, form, wide):
    digits, exponent = f"{abs(number):.16e}".split("e")
    if form != "ES":
        digits, exponent = form + digits.replace(".", ""), int(exponent) + 1
    exponent = f"{int(exponent):+0{4 if wide else 3}d}"
    letter = "" if len(exponent) > 3 and not wide else letter  # No room for it.
    assert (
        read_number(f"  {'-' * (math.copysign(1, number) < 0)}{digits}{letter}{exponent}") == number
    )


@pytest.mark.parametrize(
    "text", ["3,5", "1_000", "1.2.3", "1e", "0x10", "2024-123", "1.5-2", "1 2", "", "٣", "5k"]
)
def test_what_is_not_a_number(text):
    with pytest.raises(ValueError, match="not a number"):
        read_number(text)


@pytest.mark.parametrize("pattern", [None, COST, r"cost = ([\d.]+)", r"cost = .*?(\d+)$"])
@pytest.mark.parametrize(
    ("text", "value"), [("2.5D-03", 0.0025), ("0.25-100", 0.25e-100), ("3,5", None)]
)
def test_a_number_is_read_as_a_whole_token(pattern, text, value):
    outcome = printing(f"cost = 9\n{'cost = ' * bool(pattern)}{text}\n\n", value=pattern)
    assert outcome.value == value and (value or "decimal" in outcome.error)


@pytest.mark.parametrize(
    ("script", "settings", "cause"),
    [
        ("echo '******'", {}, "overflowed"),
        ("true", {}, "no output"),
        ("echo hello", {"value": COST}, "nothing in stdout.txt matches.*hello"),
        ("echo 1; echo no licence >&2; exit 3", {}, "code 3: no licence"),
        ("kill -9 $$", {}, "signal 9"),
        ("echo NaN", {}, "nan"),
        ("echo 1", {"output": "out.txt"}, "did not write out.txt"),
        ("echo 1", {"output": "stale", "files": ["stale"]}, "did not write stale"),
        ("""echo '{"vlaue": 1}'""", {}, "did you mean 'value'"),
        ("echo cost = 1", {"value": COST, "constraints": [r"g = (\S+)"]}, "matches 'g ="),
    ],
)
def test_a_failure_names_its_cause_and_keeps_its_directory(script, settings, cause):
    Path("stale").write_text("7")
    result = fwask.minimize(Command(["sh", "-c", script], workdir="work", **settings), [(0, 1)], 1)
    assert re.search(cause, result.trials[0].error) and "trial-00000" in result.trials[0].error
    assert {"stdout.txt", "stderr.txt", "params.json"} <= {
        p.name for p in Path("work/trial-00000").iterdir()
    }


def test_a_decimal_comma_is_a_setting():
    assert (
        Command(["sh", "-c", "test $0 = 3,5 && echo $0", "{{a}}"], decimal=",")({"a": 3.5}).value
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
    Command(["echo", "1"], templates=["deck"], workdir="work", keep="all")({"a": 0.1 + 0.2, "n": 7})
    expected = "µ 0.30000000000000004\r\n    0.3000|007\n{{1, 2}}\r"
    assert Path("work/call/deck").read_bytes() == expected.encode(encoding)


@pytest.mark.parametrize("text", ["a b; $(x)", "{{r1}}", r"\1 'é\"", "-n"])
def test_a_choice_reaches_the_program_as_its_text(text):
    Path("deck").write_text("{{c}}")
    script = """import json, os, sys
got = [sys.argv[1], os.environ["C"], open("deck").read(), json.load(open("params.json"))["c"]]
print(json.dumps(dict(value=0, info=dict(got=got))))"""
    command = Command(
        [sys.executable, "-c", script, "{{c}}"], templates=["deck"], env={"C": "{{c}}"}
    )
    assert command({"c": text, "r1": 1}).info == {"got": [text] * 4}


def test_eight_runs_write_the_same_file_name_apart():
    command = Command(
        ["sh", "-c", "test ! -e out && echo {{x0}} > out && sleep 0.2"],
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
    command = Command(["sh", "-c", "test {{n}} != 0 && echo {{n}}"], workdir="work", keep=keep)
    fwask.maximize(command, {"n": fwask.Integer(0, 9)}, 4, x0=[{"n": n} for n in (0, 5, 9, 2)])
    assert kept() == [f"trial-{row:05d}" for row in expected]


@pytest.mark.parametrize("files", [[], ["my tools"]])
def test_a_relative_program_with_spaces_and_support_folders(files):
    program = Path("my tools/run it")
    program.parent.mkdir()
    program.write_text("#!/bin/sh\ncat params.json >&2; echo 4")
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
        (["echo"], {"files": ["absent"]}, "absent does not exist"),
        (["echo"], {"value": "("}, "regular expression"),
        (["echo"], {"templates": ["deck"]}, "deck.*widht.*did you mean 'width'"),
        (["echo", "{{width:d}}"], {}, "cannot write"),
    ],
)
def test_mistakes_fail_before_the_run(run, settings, cause):
    Path("deck").write_text("{{widht}}")
    with pytest.raises((OSError, ValueError, TypeError), match=cause):
        fwask.minimize(Command(run, workdir="work", **settings), {"width": (0, 1)}, 3)
    assert not Path("work").exists()
