"""The record on disk. docs/journal.md describes the format."""
