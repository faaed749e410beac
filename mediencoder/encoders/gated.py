"""A gated residual network."""

from torch import Tensor, nn


class GatedResidual(nn.Module):
    """A linear map with residual blocks, whose gates learn how much curvature to let in. It also serves as a decoder.

    Parameters
    ----------
    width
        Hidden width.
    depth
        Number of residual blocks.
    dropout
        Share of each block's hidden units dropped in training.
    """

    def __init__(self, in_features: int, out_features: int, width: int = 32, depth: int = 2, dropout: float = 0.0):
        super().__init__()
        self.first = nn.Linear(in_features, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.LayerNorm(width),
                nn.Linear(width, width),
                nn.SiLU(),
                nn.Dropout(dropout),
                nn.Linear(width, 2 * width),
                nn.GLU(),
            )
            for _ in range(depth)
        )
        self.last = nn.Linear(width, out_features)

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = self.first(inputs)
        for block in self.blocks:
            hidden = hidden + block(hidden)
        return self.last(hidden)
