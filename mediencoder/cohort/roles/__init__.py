"""Reading single columns as a treatment, an outcome or a part of the design."""
