"""Rockets: local searches that model the parts of the objective, and every limit."""
