"""From bytes to labelled tables. It knows nothing of roles."""
