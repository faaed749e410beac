"""The Lightning machinery that both stages share."""
