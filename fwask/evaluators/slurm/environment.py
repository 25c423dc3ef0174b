"""The environment of SLURM's commands, which ``sbatch`` hands on to the jobs."""

import os
import re

from fwask.evaluators import guard

# These would hide jobs, change their kind, or keep the environment from srun's tasks.
_UNWANTED = re.compile(
    r"(SQUEUE|SCANCEL)_.*|SBATCH_(ARRAY_INX|WAIT|REQUEUE)|SLURM_EXPORT_ENV|(SBATCH|SLURM)_CLUSTERS"
)
# What SLURM sets to describe a job or step. The other variables, such as SLURM_MPI_TYPE, are the
# user's settings for srun.
_DESCRIPTIVE = re.compile(
    r"""SLURM_(
        (JOB|ARRAY|HET|PACK|SUBMIT|TOPOLOGY|LAUNCH|SRUN_COMM|PTY|RLIMIT|SPANK|CONTAINER).*
        |STEP(?!_GRES|_KILLED).*|NODE.*|NNODES|NPROCS|NTASKS.*|TASKS_PER_NODE|THREADS_PER_CORE
        |(CPUS|GPUS|MEM_PER|SHARDS|TRES).*|(CPU|MEM)_BIND_.*
        |TASK_PID|GTIDS|LOCALID|PROCID|PRIO_PROCESS|RESTART_COUNT|UMASK|OPEN_MODE|SCRIPT_CONTEXT
        |CLUSTER_NAME|WORKING_CLUSTER|GET_USER_ENV|PMI2_(SRUN|STEP|PROC|TREE).*
        |PMIX_MAPPING_SERV|PMIXP?_ABORT_AGENT_PORT
    )|SRUN_DEBUG|PMI_(FD|JOBID|RANK|SIZE)|PMIX_(NAMESPACE|RANK|SERVER_.*)""",
    re.VERBOSE,
)
# A user's setting, unless the second variable shows that SLURM made it for the driver's own job.
_DERIVED = {
    "SLURM_CPU_BIND": "SLURM_CPU_BIND_LIST",
    "SLURM_MEM_BIND": "SLURM_MEM_BIND_LIST",
    "SLURM_GPU_BIND": "SLURM_GPUS_PER_TASK",
}


def named_clusters() -> set[str]:
    """Return the clusters to which the user's variables send jobs, if any."""
    names = os.environ.get("SLURM_CLUSTERS") or os.environ.get("SBATCH_CLUSTERS") or ""
    return set(filter(None, names.split(",")))


def for_queries() -> dict[str, str]:
    """Return the environment for a command that looks at jobs or cancels them.

    It names no cluster. If the driver runs in a job, it lacks the description of that job.
    """
    env = {name: it for name, it in guard.unmarked().items() if not _UNWANTED.fullmatch(name)}
    if "SLURM_JOB_ID" not in env:
        return env
    leaked = {name for name in env if _DESCRIPTIVE.fullmatch(name) or _DERIVED.get(name) in env}
    if env.get("SRUN_CPUS_PER_TASK") == env.get("SLURM_CPUS_PER_TASK"):  # As job scripts set it.
        leaked.add("SRUN_CPUS_PER_TASK")
    return {name: value for name, value in env.items() if name not in leaked}


def for_sbatch() -> dict[str, str]:
    """Return the environment for ``sbatch``, which exports all of it unless an option says not."""
    env = for_queries()
    env |= {it: os.environ[it] for it in ("SBATCH_CLUSTERS", "SLURM_CLUSTERS") if it in os.environ}
    if "SBATCH_EXPORT" in env:
        assigned = [item for item in env["SBATCH_EXPORT"].split(",") if "=" in item]
        env["SBATCH_EXPORT"] = ",".join(["ALL", *assigned])
    return env
