"""Trials as the rows of CSV files, written and read."""
