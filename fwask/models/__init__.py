"""Regressions on results, and searches of them. They know nothing of fireworks."""
