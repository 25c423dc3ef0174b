"""What cheaper evidence gains, at equal cost, on the scoreboard's problems and on real curves."""
