"""From tables to a checked Cohort."""
