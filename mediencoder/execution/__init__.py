"""Running units of work and writing files safely."""
