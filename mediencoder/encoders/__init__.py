"""Encoders besides the built-in perceptron. Each file stands alone, so that you can copy it as a start for your own."""

from mediencoder.execution.caller import caller_undisturbed

with caller_undisturbed():
    from mediencoder.encoders.attention import GroupAttention
    from mediencoder.encoders.gated import GatedResidual
    from mediencoder.encoders.pathways import PathwayMasked

__all__ = ["GatedResidual", "GroupAttention", "PathwayMasked"]
