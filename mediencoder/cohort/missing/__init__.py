"""Imputing missing covariates and mediators."""
