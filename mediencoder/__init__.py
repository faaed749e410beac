"""Causal mediation analysis with thousands of noisy mediators and covariates."""
