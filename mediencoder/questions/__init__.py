"""What is asked. A question names the nuisance functions that it needs, and turns their predictions into scores."""
