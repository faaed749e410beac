"""The summary, the figures and the HTML report, from the findings alone."""
