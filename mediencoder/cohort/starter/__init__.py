"""A commented first config for a user's table."""

from mediencoder.cohort.starter.writing import starter_config

__all__ = ["starter_config"]
