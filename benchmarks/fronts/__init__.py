"""Several objectives: the hypervolume of the front that a run has found."""
