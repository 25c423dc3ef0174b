"""The examples, and the code in the docs, run as a user would run them."""

import json
import re
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT, Script, slow

PAGES = [
    slow(path) if path.name == "integrations.md" else path  # Its imports alone take seconds.
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in path.read_text()
]


@pytest.mark.search
@pytest.mark.parametrize(
    ("name", "pattern", "low", "high"),
    [
        ("fit_ode", r"after \d+ simulations:\s+birth = (\S+) \+- 0.00\d", 0.87, 0.93),
        ("manual_loop", r"best yield (\S+)%", 94, 95),
        ("pure_strategy", r"best (\S+) (?s:.*)same run: True", 0, 1e-2),
        ("fin_shape", r"(\S+)% more heat", 14, 16.5),
        slow("tune_model", r"fun: (\S+)", 0.93, 1),
        slow("constrained_design", r"success: True\s+fun: (\S+)", 6059, 7500),
    ],
)
def test_example(name, pattern, low, high, tmp_path):
    with Script(tmp_path, (ROOT / "examples" / f"{name}.py").read_text()) as script:
        output = script.finish()
    assert low <= float(re.search(pattern, output)[1]) <= high, output


def run_study(example, folder, name="study.toml"):
    leftovers = shutil.ignore_patterns("*.jsonl*", "*.trials")
    shutil.copytree(ROOT / "examples" / example, folder, ignore=leftovers, dirs_exist_ok=True)
    command = [sys.executable, "-m", "fwask", "run", folder / name, "--json"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


@pytest.mark.slow
@pytest.mark.search
@pytest.mark.skipif(not shutil.which("ngspice"), reason="the circuit example needs ngspice on PATH")
def test_the_circuit_comes_close_to_a_chebyshev_filter(tmp_path):
    result = run_study("circuit", tmp_path)
    assert result["success"] and -39.2 < result["fun"] < -38
    assert result["outputs"]["top"] - result["outputs"]["bottom"] <= 1


@pytest.mark.slow
@pytest.mark.search
@pytest.mark.skipif(not shutil.which("ngspice"), reason="the diode example needs ngspice on PATH")
def test_the_diode_is_recovered_from_its_trace(tmp_path):
    result = run_study("diode", tmp_path)
    for name, true in {"saturation": 2.5e-9, "transit": 3e-8, "capacitance": 8e-12}.items():
        assert abs(result["x"][name] - true) < 3 * result["uncertainty"][name] < 0.1 * true


@pytest.mark.slow
@pytest.mark.search
@pytest.mark.skipif(not shutil.which("ngspice"), reason="the amplifier needs ngspice on PATH")
def test_the_amplifier_meets_its_specification_at_every_corner(tmp_path):
    result = run_study("amplifier", tmp_path)
    assert result["success"] and result["fun"] < 1.2 and len(result["cases"]) == 12  # From 2.05.
    assert all(abs(it["gain"] - 20) <= 1.5 and it["down"] >= 2.2 for it in result["cases"].values())


@pytest.mark.search
def test_the_reactors_constants_are_recovered_from_three_experiments(tmp_path):
    result = run_study("reactor", tmp_path)
    found = [*result["x"]["rate"], *result["x"]["energy"]]
    for value, error, true in zip(
        found, result["uncertainty"].values(), [0.08, 0.02, 55, 80], strict=True
    ):
        assert abs(value - true) < 3 * error < 0.05 * true


@pytest.mark.search
@pytest.mark.skipif(not shutil.which("ccx"), reason="the beam example needs CalculiX on PATH")
def test_the_beam_is_close_to_the_lightest_in_50_trials(tmp_path):
    result = run_study("beam", tmp_path)
    lightest = 7.0330  # By SLSQP on the same deck, with no limit on its evaluations.
    assert result["success"] and result["nfev"] == 50
    assert 0.999 * lightest < result["fun"] < 1.08 * lightest
    assert max(map(abs, result["outputs"]["stress"])) <= 140 and abs(result["outputs"]["tip"]) <= 9


@pytest.mark.slow
@pytest.mark.search
@pytest.mark.skipif(not shutil.which("ccx"), reason="the beam example needs CalculiX on PATH")
def test_the_beam_trades_mass_for_stiffness(tmp_path):
    front = [trial["values"] for trial in run_study("beam", tmp_path, "front.toml")["front"]]
    (light, soft), (heavy, stiff) = front[0], front[-1]
    assert len(front) > 15 and light < 8.5 and 17 < heavy <= 20 and stiff < soft / 3


@pytest.mark.slow
@pytest.mark.search
@pytest.mark.skipif(not shutil.which("ccx"), reason="the bracket example needs CalculiX on PATH")
def test_the_bracket_is_sized_on_a_coarse_mesh_and_holds_on_the_fine_one(tmp_path):
    result = run_study("bracket", tmp_path)
    assert result["success"] and result["x"]["cells"] == 24 and result["spent"] <= 12
    assert 0.92 < result["fun"] < 1.05  # The coarse mesh claims 0.88, and the lightest is 0.926.


@pytest.mark.search
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_code_of_a_page_runs(page, tmp_path):
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    with Script(tmp_path, "\n".join(blocks)) as script:
        assert "Traceback" not in script.finish()


@pytest.mark.search
def test_a_labs_round_runs_as_it_is_written(tmp_path):
    page = (ROOT / "docs" / "manual-loop.md").read_text()
    blocks = re.findall(r"^```sh\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    script = "\n".join([f'fwask() {{ "{sys.executable}" -m fwask "$@"; }}', *blocks])
    said = subprocess.check_output(["bash", "-ec", script], cwd=tmp_path, text=True)
    assert "fun: 85.3" in said and "'stirring': 300" in said
    assert "4 pending, 3 done, 1 cancelled" in said


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
