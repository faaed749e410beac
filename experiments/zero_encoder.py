"""The worst possible encoder, which a comparison of encoders must be able to tell from the rest."""

from torch import Tensor, nn


class Zeros(nn.Linear):
    def forward(self, inputs: Tensor) -> Tensor:
        return 0 * super().forward(inputs)
