"""Several objectives: fireworks along the front, each on models of its own stretch."""
