"""Ways to run an objective. They know nothing of strategies."""

from fwask.evaluators.command import Command
from fwask.evaluators.executor import ExecutorEvaluator
from fwask.evaluators.process import ProcessEvaluator
from fwask.evaluators.protocol import Evaluator, Pool
from fwask.evaluators.ray import RayEvaluator
from fwask.evaluators.serial import SerialEvaluator
from fwask.evaluators.slurm import SlurmEvaluator
from fwask.evaluators.worker import evaluate
from fwask.trial import Report

__all__ = [
    "Command",
    "Evaluator",
    "ExecutorEvaluator",
    "Pool",
    "ProcessEvaluator",
    "RayEvaluator",
    "Report",
    "SerialEvaluator",
    "SlurmEvaluator",
    "evaluate",
]
