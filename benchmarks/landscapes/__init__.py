"""Finding the right region in 100 trials: real tuning tasks, and functions with many wells."""
