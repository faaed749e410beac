"""An encoder whose first layer follows a pathway file."""

from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor, nn

from mediencoder.errors import InputError
from mediencoder.io.gene_sets import read_gmt


def _members(file: str | Path, columns: Sequence[str]) -> list[list[int]]:
    """The positions of each pathway's columns, for the pathways that have any."""
    position = {name: j for j, name in enumerate(columns)}
    listed = (set(each.members) for each in read_gmt(Path(file).expanduser()))
    found = [sorted(position[name] for name in names if name in position) for names in listed]
    if not any(found):
        raise InputError(
            f"{file} lists none of the columns, which are named like {list(columns[:3])}. Each line needs a pathway, "
            "a description and members, with tabs between. If it describes the mediators alone, use mediator_encoder."
        )
    return [members for members in found if members]


class PathwayMasked(nn.Module):
    """Gives each pathway one unit, which reads that pathway's columns alone. A perceptron joins the units.

    Parameters
    ----------
    columns
        The columns' names, which MediEncoder supplies.
    file
        A GMT file: on each line a pathway, a description and its members, with tabs between. Members are matched to
        columns by exact name; those that match none are ignored.
    unlisted
        Extra units, which read all the columns that are in no pathway. With 0, those columns never reach the code.
    width
        Hidden width of the perceptron.
    """

    def __init__(
        self,
        in_features: int,
        out_features: int,
        columns: Sequence[str],
        file: str | Path,
        unlisted: int = 8,
        width: int = 32,
    ):
        super().__init__()
        units = _members(file, columns)
        if rest := sorted(set(range(in_features)).difference(*units)):
            units += [rest] * unlisted
        # One weight for each membership: a dense mask of genes by pathways would be nearly all zeros.
        self.column = nn.Buffer(torch.tensor([j for members in units for j in members]))
        self.unit = nn.Buffer(torch.tensor([k for k, members in enumerate(units) for _ in members]))
        self.weight = nn.Parameter(torch.randn(len(self.unit)) / self.unit.bincount()[self.unit].sqrt())
        self.bias = nn.Parameter(torch.zeros(len(units)))
        self.linear = nn.Linear(len(units), out_features)
        self.curved = nn.Sequential(nn.Linear(len(units), width), nn.SiLU(), nn.Linear(width, out_features))

    def activities(self, inputs: Tensor) -> Tensor:
        """Each unit's value, (subjects, units): the matched pathways in the file's order, then the extra units."""
        if inputs.is_mps:  # not every supported torch has `embedding_bag` there
            return self.bias.expand(len(inputs), -1).index_add(1, self.unit, inputs[:, self.column] * self.weight)
        # On CUDA, `index_add` adds in an order that changes from run to run. Here each unit's sum is taken in order.
        starts = torch.searchsorted(self.unit, torch.arange(len(self.bias), device=self.unit.device))
        columns = inputs.T.to(self.weight.dtype).contiguous()
        sums = nn.functional.embedding_bag(self.column, columns, starts, mode="sum", per_sample_weights=self.weight)
        return self.bias + sums.T

    def forward(self, inputs: Tensor) -> Tensor:
        activities = self.activities(inputs)
        return self.linear(activities) + self.curved(activities)
