"""Whole studies drawn at random: a size, one ingredient for each slot, and then the data."""
