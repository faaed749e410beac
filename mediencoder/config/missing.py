"""What to do about missing values."""

from mediencoder.config.base import Section


class Missing(Section):
    """What to do about missing values."""
