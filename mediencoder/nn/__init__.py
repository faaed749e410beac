"""Plain torch networks, which know nothing of Lightning or causality."""
