"""The result of an analysis: building it, putting it into words, and storing it."""
