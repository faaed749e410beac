"""Monte Carlo studies: designs × sizes × methods × replications."""
