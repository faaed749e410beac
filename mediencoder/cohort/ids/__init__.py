"""Finding the subjects' ids in a file that spells them otherwise."""
