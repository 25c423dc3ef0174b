"""What sites do to jobs: signals, limits, closed reservations, wrappers, variables and clusters."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import fwask
from fwask.evaluators import Command, SlurmEvaluator
from fwask.evaluators.slurm import cancel_jobs, environment, obstacles
from fwask.evaluators.slurm.notice import warning_seconds
from tests.helpers import BOX, lines, note, wait_until
from tests.slurm import CPUS

# Its first run waits, and answers a signal by stopping cleanly with an unconverged value.
SOLVER = """
mkdir {0}/once 2>/dev/null || {{ echo 1; exit; }}
trap 'echo 999; exit {1}' TERM USR1
sleep 600 & echo $SLURM_JOB_ID > {0}/started; wait; echo 999
"""
# SLURM's commands reach the jobs only if they name the cluster "other".
ELSEWHERE = """
for word; do shift; case $word in --clusters=other) there=1;; *) set -- "$@" "$word";; esac; done
echo "$@" >> {}; [ -n "$there" ] || exit 0
"""


def run(objective, budget=1, options=None, workers=1, **settings):
    evaluator = SlurmEvaluator(workers, options or {}, poll=0.2)
    return fwask.minimize(objective, BOX, budget, evaluator=evaluator, **settings)


def once_started(folder, act):
    def wait_and_act():
        wait_until(lambda: lines(folder / "started"))
        act(*lines(folder / "started"))

    threading.Thread(target=wait_and_act).start()


@pytest.mark.slow
@pytest.mark.parametrize(("code", "hidden"), [(0, "scontrol"), (0, "stderr"), (1, "stderr")])
def test_a_solver_that_is_preempted_with_a_grace_time_runs_again(slurm, tmp_path, code, hidden):
    """Either the controller's record or srun's message is enough."""
    if hidden == "scontrol":
        slurm.quirk("scontrol", "exit 1")
    launch = 'srun sh -c "$0"' + (" 2>/dev/null" if hidden == "stderr" else "")
    solver = Command(["sh", "-c", launch, SOLVER.format(tmp_path, code)])
    urgent = "--partition=urgent", f"--ntasks={CPUS}", "--wrap=true"
    once_started(tmp_path, lambda _: slurm.run("sbatch", *urgent))
    assert run(solver, options={"partition": "cheap"}, retries=1).fun == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "words", ["scancel", "scancel --full --signal=USR1", "scontrol requeuehold"]
)
def test_an_objective_that_stops_cleanly_when_its_job_is_ended_runs_again(slurm, tmp_path, words):
    def objective(x):
        if (tmp_path / "started").exists():
            return 1.0
        told, supervisor = [], os.getppid()
        for number in (signal.SIGTERM, signal.SIGUSR1):
            signal.signal(number, lambda *_: told.append(True))
        note(tmp_path / "started", os.environ["SLURM_JOB_ID"])
        while not told and os.getppid() == supervisor:
            time.sleep(0.001)
        return 999.0

    def end(job):
        slurm.run("scontrol", "update", f"jobid={job}", "requeue=1")
        slurm.run(*words.split(), job)

    once_started(tmp_path, end)
    assert run(objective, retries=1).fun == 1
    wait_until(lambda: not slurm.jobs())


@pytest.mark.slow
def test_a_solver_whose_step_alone_is_signalled_runs_again(slurm, tmp_path):
    def objective(x):
        words = ["srun", "sh", "-c", SOLVER.format(tmp_path, 0)]
        return float(subprocess.run(words, stdout=subprocess.PIPE).stdout.split()[-1])

    once_started(tmp_path, lambda job: slurm.run("scancel", "--signal=TERM", job))
    assert run(objective, retries=1).fun == 1


@pytest.mark.slow
def test_a_solver_that_stops_on_the_warning_of_the_time_limit_is_a_timeout(slurm, tmp_path):
    def warn(job):  # SLURM itself looks at the time only twice a minute.
        slurm.run("scontrol", "update", f"jobid={job}", "timelimit=2")
        slurm.run("scancel", "--signal=USR1", job)

    once_started(tmp_path, warn)
    solver = Command(["srun", "sh", "-c", SOLVER.format(tmp_path, 0)])
    warned, quick = run(solver, 2, {"time": 60, "signal": "USR1@120"}).trials
    assert warned.status == "timeout" and "--signal" in warned.error and quick.value == 1


@pytest.mark.parametrize(
    ("setting", "seconds"), [("USR1@90", 150), ("R:15", 120), ("B:USR1@90", None), ("", None)]
)
def test_when_a_warning_signal_can_reach_the_tasks(setting, seconds, monkeypatch):
    assert warning_seconds([f"--signal={setting}"]) == seconds
    monkeypatch.setenv("SBATCH_SIGNAL", setting)
    assert warning_seconds([]) == seconds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"partition": "cheap", "time": "2:00:00"}, "PartitionTimeLimit"),
        ({"nodes": 2}, "PartitionNodeLimit"),
    ],
)
def test_a_job_that_can_never_start_is_one_error_and_costs_no_trial(slurm, options, reason):
    reasons = f"({reason}|PartitionConfig)"  # SLURM gives either, from run to run.
    with pytest.raises(RuntimeError, match=f"can never start.*{reasons}") as caught:
        run(lambda x: 1.0, 2, options, workers=2, journal="run.jsonl")
    assert caught.value.result.nfev == 0 and not slurm.jobs()
    assert run(lambda x: 1.0, 2, workers=2, journal="run.jsonl").nfev == 2


@pytest.mark.slow
def test_an_earlier_runs_job_that_can_never_start_gets_todays_options(slurm):
    evaluator = SlurmEvaluator(1, {"nodes": 2}, poll=600)
    fwask.minimize(lambda x: 1.0, BOX, 1, evaluator=evaluator, journal="run.jsonl", max_time=1)
    assert run(lambda x: 1.0, journal="run.jsonl", retries=0).fun == 1
    wait_until(lambda: not slurm.jobs())


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["JobHeldUser", "DRAINED"])
def test_jobs_that_wait_for_somebody_to_act_get_one_warning(slurm, caplog, cause):
    def act():
        wait_until(lambda: cause in caplog.text and len(slurm.jobs()) == 2)
        slurm.run("scontrol", "release", *slurm.jobs())
        slurm.run("scontrol", "update", f"node={slurm.host}", "state=resume")

    if cause == "DRAINED":
        slurm.run("scontrol", "update", f"node={slurm.host}", "state=drain", "reason=test")
    threading.Thread(target=act).start()
    assert run(lambda x: 1.0, 2, {"hold": cause == "JobHeldUser"}, workers=2).nfev == 2
    assert caplog.text.count(cause) == 1


def test_the_reasons_of_pending_jobs():
    ordinary = "Priority QOSMaxJobsPerUserLimit AssocGrpCpuLimit AssocGrpCPURunMinutesLimit"
    doubtful = "JobHeldAdmin PartitionDown AssocGrpCPUMinutesLimit InvalidAccount Unheard"
    hopeless = "QOSMaxWallDurationPerJobLimit AssocMaxGRESPerJob DependencyNeverSatisfied"
    for reason in f"{ordinary} {doubtful} {hopeless}".split():
        assert obstacles.is_ordinary(reason) == (reason in ordinary.split()), reason
        assert obstacles.is_hopeless(reason, "short") == (reason in hopeless.split()), reason
        assert not obstacles.is_hopeless(reason, "short,long")


@pytest.mark.slow
def test_a_run_whose_reservation_ends_gives_up_with_the_reason(slurm):
    def end(trial):
        wait_until(lambda: not slurm.jobs())
        slurm.run("scontrol", "delete", "reservationname=course")

    reservation = "reservationname=course users=root starttime=now duration=10 nodes=ALL"
    slurm.run("scontrol", "create", "reservation", *reservation.split())
    with pytest.raises(RuntimeError, match="reservation is invalid") as caught:
        run(lambda x: 1.0, 3, {"reservation": "course"}, callback=end)
    assert caught.value.result.nfev == 1


@pytest.mark.slow
def test_a_run_that_is_refused_first_collects_the_jobs_under_way(slurm, tmp_path):
    def objective(x):
        while len(lines(tmp_path / "refused")) < 8:
            time.sleep(0.05)
        return 1.0

    refuse = f"echo >> {tmp_path}/refused; echo Invalid account >&2; exit 1"
    slurm.quirk("sbatch", f"mkdir once 2>/dev/null || {{ {refuse}; }}")
    with pytest.raises(RuntimeError, match="Invalid account") as caught:
        run(objective, 2, workers=2)
    assert caught.value.result.fun == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "quirk", "words"),
    [
        ("sbatch", "echo Not today; exit 0", "queues no job: Not today"),
        ("sbatch", "echo AssocMaxSubmitJobLimit >&2; exit 1", "AssocMaxSubmitJobLimit"),
        ("squeue", "echo No cluster of that name >&2; exit 1", "No cluster of that name"),
    ],
)
def test_no_refusal_is_waited_out_for_ever(slurm, monkeypatch, command, quirk, words):
    monkeypatch.setattr(obstacles, "_LONGEST_REFUSAL", 1)
    slurm.quirk(command, quirk)
    with pytest.raises(RuntimeError, match=words):
        run(lambda x: 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("answer", ["", "Submitted batch job $id", "Job <$id> is queued"])
def test_a_job_is_found_whatever_sbatch_says(slurm, answer):
    slurm.quirk("sbatch", f'id=$(real "$@") && echo "{answer}"; exit')
    assert run(lambda x: 1.0, retries=0).fun == 1 and slurm.calls("sbatch") == 1


@pytest.mark.slow
@pytest.mark.parametrize("chosen_by", ["variable", "wrapper"])
def test_jobs_on_another_cluster_are_followed_and_cancelled(
    slurm, tmp_path, monkeypatch, chosen_by
):
    """A real second cluster needs an accounting database, so scripts play it."""

    def objective(x):
        note(tmp_path / "calls", 1)
        time.sleep(600)

    def leave_a_job(calls):
        threading.Thread(target=interrupt, args=[calls]).start()
        with pytest.raises(fwask.Interrupted):
            run(objective, journal="run.jsonl", seed=calls)

    def interrupt(calls):
        wait_until(lambda: len(lines(tmp_path / "calls")) == calls)
        os.kill(os.getpid(), signal.SIGINT)

    def jobs():
        return slurm.run("squeue", "--clusters=other", "--noheader", "--format=%A").split()

    slurm.quirk("sbatch", 'id=$(unset SBATCH_CLUSTERS; real "$@") && echo "$id;other"; exit')
    for name in ("squeue", "scancel"):
        slurm.quirk(name, ELSEWHERE.format(tmp_path / name))
    if chosen_by == "variable":
        monkeypatch.setenv("SBATCH_CLUSTERS", "other")
    leave_a_job(1)
    (stray,) = jobs()
    Path("run.jsonl").unlink()
    monkeypatch.delenv("SBATCH_CLUSTERS", raising=False)  # As in another shell.
    leave_a_job(2)
    wait_until(lambda: stray not in jobs())
    cancel_jobs(tmp_path / "run.jsonl")
    wait_until(lambda: not jobs())
    assert slurm.calls("sbatch") == 2
    assert all("--name=fwask-" in line for line in lines(tmp_path / "scancel"))


@pytest.mark.slow
def test_the_tasks_have_the_environment_and_the_cpus_of_their_job(slurm, monkeypatch):
    for name in ("SBATCH_EXPORT", "SLURM_EXPORT_ENV"):
        monkeypatch.setenv(name, "NONE")
    monkeypatch.setenv("LICENCES", "7")
    tell = "scontrol show step $SLURM_JOB_ID.0; echo licences $LICENCES"
    outputs = {"cpus": r" CPUs=(\d+)", "licences": r"licences (\d+)"}
    command = Command(["srun", "--exact", "/bin/sh", "-c", tell], outputs=outputs)
    evaluator = SlurmEvaluator(1, {"ntasks": 2, "cpus_per_task": 3}, poll=0.2)
    best = fwask.optimize(command, BOX, 1, evaluator=evaluator, minimize="cpus").best
    assert dict(best.outputs) == {"cpus": 6, "licences": 7}


@pytest.mark.slow
def test_a_driver_in_a_job_hands_on_the_users_settings_but_not_its_own_shape(slurm, monkeypatch):
    Path("driver.py").write_text(
        "import fwask\nfrom fwask.evaluators import Command, SlurmEvaluator\n"
        "ranks = Command(['srun', 'printenv', 'PMI_SIZE'])\n"
        "evaluator = SlurmEvaluator(1, {'ntasks': 3}, poll=0.2)\n"
        "print('ranks', fwask.minimize(ranks, [(0, 1)], 1, evaluator=evaluator).fun)"
    )
    monkeypatch.setenv("SLURM_MPI_TYPE", "pmi2")
    script = f"export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK; srun {sys.executable} driver.py"
    subprocess.run(["sbatch", "-c2", "--mem=2G", "--output=log", f"--wrap={script}"], check=True)
    wait_until(lambda: not slurm.jobs())
    assert "ranks 3.0" in Path("log").read_text()


def test_which_variables_leave_a_drivers_job(monkeypatch):
    kept = "SLURM_MPI_TYPE SLURM_CPU_BIND SLURM_HINT SRUN_CPUS_PER_TASK SBATCH_WAIT_ALL_NODES"
    dropped = "SLURM_JOB_ID SLURM_NTASKS SLURM_MEM_PER_NODE SLURM_MEM_BIND SLURM_MEM_BIND_LIST"
    for name in f"{kept} {dropped}".split():
        monkeypatch.setenv(name, "1")
    handed_on = environment.for_sbatch().keys()
    assert handed_on >= set(kept.split()) and not handed_on & set(dropped.split())
