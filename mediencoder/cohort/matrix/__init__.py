"""The covariate and mediator matrices: cleaning, transforming and reading them in slabs."""
