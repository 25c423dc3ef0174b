"""Regression models of results, and the solvers that minimize them. None knows of a strategy."""
