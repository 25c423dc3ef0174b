"""What a batch queue adds to the conformance suite: jobs that wait, are ended, and outlive us."""

import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import fwask
from fwask.cli import main
from fwask.evaluators import Command, SlurmEvaluator
from fwask.evaluators.slurm.files import Files
from tests.helpers import BOX, ROOT, Script, lines, note, wait_until
from tests.slurm import CPUS

DRIVER = """
    import os, pathlib, sys, time, fwask
    from fwask.evaluators import SlurmEvaluator

    class Note:
        pass

    def objective(x):
        row = fwask.current_trial().id
        with open("calls", "a") as file:
            file.write(f"{row}\\n")
        while os.path.exists(f"hold {row}"):
            time.sleep(0.05)
        return fwask.Outcome(x[0], info={"note": Note()})

    evaluator = SlurmEvaluator(3, {"cpus_per_task": 4}, poll=0.3)  # Two fit on the node.
    journal = None if "forgetful" in sys.argv else "run.jsonl"
    try:
        result = fwask.minimize(
            objective, [(0, 1)], 4, seed=0, evaluator=evaluator, journal=journal
        )
    except fwask.Interrupted:
        sys.exit(130)
    print("notes", {type(trial.info["note"]).__name__ for trial in result.trials})
"""
# As after MinJobAge.
FORGETFUL = 'real "$@" | grep -E "^[0-9]+( (PENDING|RUNNING|COMPLETING) |$)"; exit 0'


def run(objective, budget, workers=2, options=None, **settings):
    evaluator = SlurmEvaluator(workers, options or {}, poll=0.3)
    return fwask.minimize(objective, BOX, budget, evaluator=evaluator, **settings)


def hold(*rows):
    for row in rows:
        Path(f"hold {row}").touch()


def release(*rows):
    for row in rows:
        Path(f"hold {row}").unlink()


def finish(folder, calls=(0, 1, 2, 3)):
    """Run the driver to its end, and return what it said."""
    with Script(folder, DRIVER) as script:
        said = script.finish()
    trials = fwask.load("run.jsonl").trials
    assert [(it.status, it.value) for it in trials] == [("done", it.x[0]) for it in trials]
    assert sorted(map(int, lines(folder / "calls"))) == list(calls) and len(trials) == 4
    return said


@pytest.mark.slow
@pytest.mark.parametrize(
    "moment",
    [
        "kill -KILL $PPID; exit",
        'real "$@"; kill -KILL $PPID; exit',
        'kill -KILL $PPID; until [ -e calls ]; do sleep 0.1; done; real "$@"; touch late; exit',
    ],
    ids=["before sbatch", "after sbatch", "sbatch outlives it"],
)
def test_a_driver_that_dies_in_submitting_runs_nothing_twice(slurm, tmp_path, moment):
    slurm.quirk("sbatch", f"if mkdir once 2>/dev/null; then {moment}; fi")
    with Script(tmp_path, DRIVER) as first:
        first.finish(-signal.SIGKILL)
        finish(tmp_path)
    assert Path("late").exists() == ("late" in moment)


@pytest.mark.slow
def test_jobs_that_are_finished_running_and_queued_are_taken_up(slurm, tmp_path):
    hold(0, 1)
    slurm.quirk("squeue", FORGETFUL)
    with Script(tmp_path, DRIVER) as first:
        wait_until(lambda: len(lines(tmp_path / "calls")) == 2 and len(slurm.jobs()) == 3)
        first.process.kill()
        slurm.run("scontrol", "hold", queued := slurm.jobs("pending")[0])
        release(0)
        wait_until(lambda: len(slurm.jobs()) == 2)
        with Script(tmp_path, DRIVER) as second:
            wait_until(lambda: len(lines(tmp_path / "calls")) == 3)
            release(1)
            slurm.run("scontrol", "release", queued)
            assert "notes {'Note'}" in second.finish()
    assert slurm.calls("sbatch") == 4 and not Path("run.jsonl.slurm").exists()
    finish(tmp_path)


@pytest.mark.slow
def test_ctrl_c_leaves_the_jobs_and_names_the_command_that_ends_them(slurm, tmp_path):
    hold(0, 1)
    with Script(tmp_path, DRIVER) as script:
        wait_until(lambda: len(lines(tmp_path / "calls")) == 2 and len(slurm.jobs()) == 3)
        script.process.send_signal(signal.SIGINT)
        command = re.search("3 jobs go on.* (scancel .*)", script.finish(130))[1]
        assert len(slurm.jobs()) == 3
        subprocess.run(command.split(), check=True)
        wait_until(lambda: not slurm.jobs() and not script.family())
    release(0, 1)
    slurm.quirk("squeue", FORGETFUL)
    assert "was cancelled" in finish(tmp_path, [0, 0, 1, 1, 2, 3])


@pytest.mark.slow
def test_without_a_journal_ctrl_c_ends_them(slurm, tmp_path):
    hold(0, 1)
    with Script(tmp_path, DRIVER, "forgetful") as script:
        wait_until(lambda: len(lines(tmp_path / "calls")) == 2)
        script.process.send_signal(signal.SIGINT)
        script.finish(130)
        wait_until(lambda: not slurm.jobs() and not script.family())


@pytest.mark.slow
def test_a_study_ends_its_jobs_and_a_new_journal_takes_up_none_of_the_old(slurm):
    study = "budget = 2\nworkers = 2\nseed = 0\n{}\n[parameters]\nx = {{ low = 0, high = 1 }}\n"
    study += "[command]\nrun = {}\n[slurm]\npoll = 0.3"
    for cancelled in (True, False):
        Path("s.toml").write_text(study.format("max_time = 2", ["sleep", "600"]))
        assert main(["run", "s.toml"]) == 1 and len(slurm.jobs()) == 2
        if cancelled:
            assert main(["cancel", "s.toml", "--jobs"]) == 0
            wait_until(lambda: not slurm.jobs())
        Path("s.jsonl").unlink()
    Path("s.toml").write_text(study.format("", ["echo", "7"]))
    assert main(["run", "s.toml"]) == 0 and fwask.load("s.jsonl").fun == 7
    wait_until(lambda: not slurm.jobs())


@pytest.mark.slow
def test_a_timeout_does_not_count_the_wait_in_the_queue(slurm):
    result = run(lambda x: 1.0, 1, options={"begin": "now+4"}, timeout=2.5)
    assert result.fun == 1 and result.best.times.started > result.best.times.asked + 2.5


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["was cancelled", "was preempted", "lost its node"])
def test_a_job_that_is_ended_from_outside_is_retried(slurm, tmp_path, caplog, cause):
    def objective(x):
        note(tmp_path / "calls", os.environ["SLURM_JOB_ID"])
        slow = len(lines(tmp_path / "calls")) == 1
        return subprocess.run(["sleep", str(600 * slow)], check=True).returncode

    def interfere():
        wait_until(lambda: lines(tmp_path / "calls"))
        if cause == "was cancelled":
            slurm.run("scancel", *slurm.jobs())
        elif cause == "was preempted":
            slurm.run("sbatch", "--partition=urgent", f"--ntasks={CPUS}", "--wrap=true")
        else:
            slurm.run("scontrol", "update", f"node={slurm.host}", "state=down", "reason=test")
            slurm.run("scontrol", "update", f"node={slurm.host}", "state=resume")

    threading.Thread(target=interfere).start()
    assert run(objective, 1, retries=1).trials[0].status == "done"
    first, _ = lines(tmp_path / "calls")
    assert f"job {first} {cause}" in caplog.text


@pytest.mark.slow
def test_a_job_out_of_time_or_memory_fails_so_though_the_queue_has_forgotten_it(slurm, tmp_path):
    def objective(x):
        note(tmp_path / "calls", row := fwask.current_trial().id)
        if row == 0:
            job = f"jobid={os.environ['SLURM_JOB_ID']}"
            subprocess.run(["scontrol", "update", job, "endtime=now+1"], check=True)
        ballast = b"x" * (row * 600 * 2**20)
        time.sleep(600)
        return len(ballast)

    slurm.quirk("squeue", FORGETFUL)
    late, large = run(objective, 2, options={"mem": "400M", "time": 5}).trials
    assert late.status == "timeout" and re.match(r"job \d+ ran out of time", late.error)
    assert large.status == "failed" and re.match(r"job \d+ ran out of memory", large.error)
    assert sorted(lines(tmp_path / "calls")) == ["0", "1"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"partition": "nowhere"}, "invalid partition specified: nowhere"),
        ({"colour": "red"}, "unrecognized option '--colour=red'"),
        ({"time": "soon"}, "Invalid --time"),
        ({"mem": "9T"}, "Memory specification can not be satisfied"),
    ],
)
def test_a_bad_option_is_one_error_and_costs_no_trial(slurm, options, words):
    with pytest.raises(ValueError, match=words) as caught:
        run(lambda x: 1.0, 9, options=options, journal="run.jsonl")
    assert slurm.calls("sbatch") == 1 and caught.value.result.nfev == 0


@pytest.mark.parametrize(
    "options", [{"job_name": "a"}, {"out": "a"}, {"p": "a"}, {"a b": 1}, {"mem": {}}, ["mem"]]
)
def test_an_option_that_cannot_work_is_refused_at_once(options):
    with pytest.raises((ValueError, TypeError), match="option"):
        SlurmEvaluator(1, options)


@pytest.mark.slow
def test_a_python_that_the_nodes_lack_is_one_error(slurm, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/only/on/the/login/node/python")
    with pytest.raises(RuntimeError, match=r"must see this Python.*login/node/python: not found"):
        run(lambda x: 1.0, 9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        '[ "$(squeue -h | wc -l)" -lt 2 ] || { echo QOSMaxSubmitJobPerUserLimit >&2; exit 1; }',
        'real "$@" >/dev/null; echo "Socket timed out on send/recv operation" >&2; exit 1',
    ],
    ids=["full queue", "accepted, yet timed out"],
)
def test_a_refusal_loses_nothing_and_repeats_nothing(slurm, tmp_path, caplog, fault):
    slurm.quirk("sbatch", fault)
    result = run(lambda x: note(tmp_path / "calls", 1) or 1.0, 4, 4, retries=0)
    assert [trial.status for trial in result.trials] == ["done"] * 4
    assert len(lines(tmp_path / "calls")) == 4 and "waiting for SLURM" in caplog.text


@pytest.mark.slow
def test_the_controller_goes_down_for_a_while(slurm, tmp_path, caplog):
    def outage(trial):
        if trial.id == 0:
            slurm.stop("slurmctld")
            threading.Thread(target=mend).start()

    def mend():
        wait_until(lambda: "waiting for SLURM" in caplog.text)
        slurm.start("slurmctld", "-D")

    result = run(lambda x: note(tmp_path / "calls", 1) or 1.0, 4, retries=0, callback=outage)
    assert [trial.status for trial in result.trials] == ["done"] * 4
    assert len(lines(tmp_path / "calls")) == 4


@pytest.mark.slow
def test_a_reply_that_the_disk_shows_late_is_waited_for(slurm, tmp_path, monkeypatch):
    def late(files, ended):
        looks.append(ended)
        return real(files, ended) if sum(looks) > 30 else None

    looks, real = [], Files.reply
    monkeypatch.setattr(Files, "reply", late)
    assert run(lambda x: 1.0, 1, retries=0).fun == 1 and slurm.calls("sbatch") == 1


@pytest.mark.slow
def test_one_poll_covers_all_jobs_whatever_the_users_filters(slurm, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "urgent")
    began = time.monotonic()
    fwask.minimize(lambda x: 1.0, BOX, 6, evaluator=SlurmEvaluator(6, poll=1))
    assert slurm.calls("squeue") <= time.monotonic() - began + 1 and slurm.calls("sbatch") == 6


@pytest.mark.slow
def test_a_command_spreads_over_its_ranks_in_a_folder_with_an_awkward_name(slurm, monkeypatch):
    os.mkdir(folder := "50% of 'j' $HOME")
    monkeypatch.chdir(folder)
    outputs = {"n": {"pattern": r"n (\d)", "all": True}}
    ranks = Command(["srun", "sh", "-c", "echo n $SLURM_PROCID"], outputs=outputs)
    evaluator = SlurmEvaluator(1, {"ntasks": 3, "comment": "$(false); x"})
    assert fwask.optimize(ranks, BOX, 1, evaluator=evaluator, minimize="sum(n)").fun == 3


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="the beam example needs CalculiX on PATH")
def test_the_beam_runs_by_the_recipe_in_the_docs_with_its_driver_as_a_job(slurm, monkeypatch):
    page = (ROOT / "docs" / "clusters.md").read_text()
    table, driver = (re.search(f"```{it}\n(.*?)```", page, re.DOTALL)[1] for it in ("toml", "sh"))
    shutil.copy(ROOT / "examples/beam/beam.inp", ".")
    study = (ROOT / "examples/beam/study.toml").read_text().replace("budget = 50", "budget = 6")
    Path("here.toml").write_text(study)
    Path("study.toml").write_text(study + table.replace("short", "all"))
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:{Path(sys.executable).parent}")
    subprocess.run(["sh", "-ec", driver], check=True)
    main(["run", "here.toml"])
    wait_until(lambda: not slurm.jobs())
    in_jobs, here = (fwask.load(f"{name}.jsonl").trials for name in ("study", "here"))
    assert [trial.status for trial in in_jobs] == ["done"] * 6
    # CalculiX may round differently in a job, and only the first batch depends on no result.
    for first, second in zip(in_jobs[:2], here[:2], strict=True):
        assert first.x == second.x and first.value == pytest.approx(second.value)
        assert first.outputs["stress"] == pytest.approx(second.outputs["stress"], abs=1e-3)
    assert slurm.calls("sbatch") == 7
