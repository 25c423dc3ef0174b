"""Fits to data and constrained designs, where a solver may see more than one number."""
