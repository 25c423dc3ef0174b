"""The published algorithms, beside the figures in their papers."""
