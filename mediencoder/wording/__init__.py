"""Numbers and names as text, and the pieces of messages."""
