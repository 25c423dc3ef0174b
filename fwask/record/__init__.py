"""All the trials of a run, and what is read from them."""
