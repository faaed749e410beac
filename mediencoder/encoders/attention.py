"""Attention over groups of columns."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from mediencoder.errors import InputError


class GroupAttention(nn.Module):
    """Makes a token of each group of columns, and lets a subject's tokens attend to one another.

    Parameters
    ----------
    columns
        The columns' names, which MediEncoder supplies.
    groups
        Cut the columns, in their order, into this many groups of nearly equal size.
    separator
        Group by name instead, by what stands before this text: `"::"` puts `plasma::urea` with `plasma::lactate`.
        Names without it share a group.
    width
        Width of a token.
    heads
        Attention heads; it must divide `width`.
    """

    def __init__(
        self,
        in_features: int,
        out_features: int,
        columns: Sequence[str] | None = None,
        groups: int = 4,
        separator: str | None = None,
        width: int = 16,
        heads: int = 2,
    ):
        super().__init__()
        if min(groups, heads) < 1 or width % heads:
            raise InputError(
                f"GroupAttention needs groups ≥ 1 and heads that divide width; got {groups, heads, width}."
            )
        labels: list[int | str] = [j * groups // in_features for j in range(in_features)]
        if separator and columns:
            prefixes = [name.partition(separator)[0] if separator in name else "" for name in columns]
            labels = [*prefixes, *[""] * (in_features - len(columns))]  # imavae appends unnamed features
        members: dict[int | str, list[int]] = {}
        for j, label in enumerate(labels):
            members.setdefault(label, []).append(j)
        self.order = nn.Buffer(torch.tensor([j for group in members.values() for j in group]))
        self.sizes = [len(group) for group in members.values()]
        self.tokens = nn.ModuleList(nn.Linear(size, width) for size in self.sizes)
        self.norm = nn.LayerNorm(width)
        self.attention = nn.MultiheadAttention(width, heads, batch_first=True)
        self.last = nn.Linear(len(members) * width, out_features)

    def forward(self, inputs: Tensor) -> Tensor:
        pieces = inputs.index_select(1, self.order).split(self.sizes, dim=1)
        tokens = torch.stack([token(piece) for token, piece in zip(self.tokens, pieces, strict=True)], dim=1)
        normed = self.norm(tokens)
        return self.last((tokens + self.attention(normed, normed, normed)[0]).flatten(1))
