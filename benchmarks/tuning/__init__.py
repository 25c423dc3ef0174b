"""Mixed parameters, constraints, noise and failing regions, against peers."""
