"""A whole paper: a grid of analyses, cohorts pooled from their run folders, and power."""
