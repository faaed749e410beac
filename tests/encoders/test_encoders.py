import functools

import pytest
import torch

from mediencoder import InputError
from mediencoder.encoders import GatedResidual, GroupAttention, PathwayMasked
from mediencoder.testing import check_encoder

COLUMNS = ["urea", "lactate", "citrate", "glycine", "odd one", "other"]


@pytest.fixture
def gmt(tmp_path):
    path = tmp_path / "pathways.gmt"
    path.write_bytes(
        b"one\turea\tlactate\tcitrate\tlactate\r\n\r\nidle\t\tabsent\r\ntwo\t\tcitrate\tglycine\tabsent\t\r\n"
    )
    return path


def reach(function, width):
    """Which inputs each output depends on."""
    jacobian = torch.autograd.functional.jacobian(function, torch.ones(1, width))[0, :, 0]
    return [row.nonzero().flatten().tolist() for row in jacobian]


def test_every_shipped_encoder_conforms(gmt):
    check_encoder(functools.partial(GatedResidual, dropout=0.2))
    check_encoder(GroupAttention)
    check_encoder(GroupAttention, 1, 1)
    check_encoder(functools.partial(GroupAttention, separator="::"), columns=["a::1", "b::1", "a::2", "c"])
    check_encoder(functools.partial(PathwayMasked, file=gmt), columns=COLUMNS)


def test_a_pathway_reads_its_members_alone_and_unlisted_columns_have_units_of_their_own(gmt):
    assert reach(PathwayMasked(6, 2, COLUMNS, gmt, unlisted=2).activities, 6) == [[1, 2], [2, 3], [0, 4, 5], [0, 4, 5]]
    assert reach(PathwayMasked(6, 1, COLUMNS, gmt, unlisted=0), 6) == [[1, 2, 3]]


def test_a_pathway_file_that_is_absent_or_matches_nothing_is_refused(gmt):
    with pytest.raises(InputError, match=r"absent\.gmt.*can't be read"):
        PathwayMasked(6, 2, COLUMNS, gmt.with_name("absent.gmt"))
    with pytest.raises(InputError, match=r"none of the columns.*'age'.*mediator_encoder"):
        PathwayMasked(2, 2, ["age", "sex"], gmt)


def test_attention_groups_columns_by_order_or_by_prefix():
    assert GroupAttention(10, 2, groups=3).sizes == [4, 3, 3]
    named = GroupAttention(5, 2, ["P::a", "U::a", "P::b", "bare"], separator="::")
    assert (named.order.tolist(), named.sizes) == ([0, 2, 1, 3, 4], [2, 1, 2])


def test_pathway_units_and_their_gradients_are_those_of_a_masked_matrix(gmt):
    encoder, inputs = PathwayMasked(6, 2, COLUMNS, gmt, unlisted=2), torch.randn(5, 6)
    dense = torch.zeros(6, 4).index_put((encoder.column, encoder.unit), encoder.weight)
    found, expected = encoder.activities(inputs), inputs @ dense + encoder.bias
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(
        *(torch.autograd.grad(each.square().sum(), encoder.weight) for each in (found, expected))
    )
