"""What the regressions read."""
