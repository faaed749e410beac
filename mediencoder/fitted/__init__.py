"""What the stages return. It holds arrays alone, so reading it needs no torch."""
