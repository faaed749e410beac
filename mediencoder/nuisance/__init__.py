"""Stage 2: propensities and outcome regressions on the codes."""
