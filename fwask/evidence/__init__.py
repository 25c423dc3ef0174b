"""Cheaper evidence: results that are biased or partial, and cost less than a whole trial.

A rough model, an earlier study, a few of the cases and the first steps of a training all give such
a result. Each is turned into an estimate of the whole trial, which a strategy takes as it takes any
result. docs/evidence.md describes the method.
"""
