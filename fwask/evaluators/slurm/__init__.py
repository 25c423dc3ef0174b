"""One batch job for each trial."""

from fwask.evaluators.slurm.evaluator import SlurmEvaluator, cancel_jobs, folder_of, start_lasting

__all__ = ["SlurmEvaluator", "cancel_jobs", "folder_of", "start_lasting"]
