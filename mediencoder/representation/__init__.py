"""Stage 1: from wide blocks to narrow codes."""
