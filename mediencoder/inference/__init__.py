"""Stage 3: scores, intervals and diagnostics, in NumPy and SciPy."""
