"""Evaluation on Ray actors. Ray itself is imported only when a pool starts."""

from fwask.evaluators.ray.evaluator import RayEvaluator

__all__ = ["RayEvaluator"]
