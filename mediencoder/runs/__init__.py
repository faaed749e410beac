"""Carrying out an analysis: workers, the run folder, resuming and the bootstrap."""
