"""The published baselines' networks, each for one block and one member."""

import numpy as np
import torch
from torch import Tensor

from mediencoder.nn.stacked import StackedMLP
from mediencoder.representation.block_network import BlockNetwork, mean_square, take
from mediencoder.representation.inputs import Inputs, Side
from mediencoder.training.data import Batch, Member
from mediencoder.training.module import StackedModule

LOG_VARIANCE_RANGE = (-15.0, 15.0)


class Autoencoder(StackedModule):
    """A plain autoencoder."""

    def __init__(self, inputs: Inputs, side: Side, member: Member) -> None:
        super().__init__([member], inputs.settings.representation.training, ["reconstruction"])
        self.block = BlockNetwork(side, inputs.settings, [member])

    def terms(self, batch: Batch) -> Tensor:
        values = take(self.block.inputs, batch.rows)
        return self.block.error(self.block.encode(values), values, batch)[None]


class VariationalAutoencoder(StackedModule):
    """Squared error plus a weighted divergence from N(0, I). The code is the posterior mean."""

    def __init__(self, inputs: Inputs, side: Side, member: Member) -> None:
        stage = inputs.settings.representation
        super().__init__([member], stage.training, ["reconstruction", "kl"], torch.tensor([[1.0], [stage.kl_weight]]))
        self.block = BlockNetwork(side, inputs.settings, [member], variational=True)

    def terms(self, batch: Batch) -> Tensor:
        values = take(self.block.inputs, batch.rows)
        posterior = self.block.encode(values)
        code, divergence = _draw(posterior, torch.zeros_like(posterior), self.block, batch)
        return torch.stack([self.block.error(code, values, batch), divergence])


class IdentifiableVAE(StackedModule):
    """IMAVAE for the mediators, with posterior and prior conditional on treatment and covariate code.

    The loss is α·reconstruction − β·ELBO + prediction error, with −ELBO = reconstruction/2 + KL (unit noise).
    """

    conditions: Tensor
    outcome: Tensor
    observed: Tensor

    def __init__(self, inputs: Inputs, conditions: np.ndarray, member: Member) -> None:
        stage, cohort = inputs.settings.representation, inputs.cohort
        weights = torch.tensor([[stage.imavae_alpha + stage.imavae_beta / 2], [stage.imavae_beta], [1.0]])
        super().__init__([member], stage.training, ["reconstruction", "kl", "prediction"], weights)
        known = cohort.outcome[member.train]
        outcome = (cohort.outcome - np.nanmean(known)) / (np.nanstd(known) or 1)
        self.constant("conditions", conditions)
        self.constant("outcome", np.nan_to_num(outcome)[:, None])
        self.constant("observed", cohort.observed[:, None])
        count, rng = conditions.shape[1], [member.generator(4)]
        self.block = BlockNetwork(inputs.mediators, inputs.settings, [member], variational=True, conditions=count)
        self.prior = StackedMLP(rng, count, [*stage.cross_hidden, 2 * self.block.width], stage.activation)
        self.head = StackedMLP(rng, self.block.width + count, [*stage.cross_hidden, 1], stage.activation)

    def terms(self, batch: Batch) -> Tensor:
        values, conditions = take(self.block.inputs, batch.rows), take(self.conditions, batch.rows)
        posterior = self.block.encode(torch.cat([values, conditions], 2))
        code, divergence = _draw(posterior, self.prior(conditions), self.block, batch)
        miss = self.head(torch.cat([code, conditions], 2)) - take(self.outcome, batch.rows)
        prediction = mean_square(miss * take(self.observed, batch.rows), batch, False)
        return torch.stack([self.block.error(code, values, batch), divergence, prediction])


def _draw(posterior: Tensor, prior: Tensor, block: BlockNetwork, batch: Batch) -> tuple[Tensor, Tensor]:
    """A draw of the code (its mean when validating) and KL(posterior ‖ prior); both hold means, then log variances."""
    (mean, log_variance), (prior_mean, prior_log_variance) = posterior.chunk(2, 2), prior.chunk(2, 2)
    log_variance = log_variance.clamp(*LOG_VARIANCE_RANGE)
    prior_log_variance = prior_log_variance.clamp(*LOG_VARIANCE_RANGE)
    log_ratio = log_variance - prior_log_variance
    each = (log_ratio.exp() + (mean - prior_mean).square() / prior_log_variance.exp() - 1 - log_ratio) / 2
    divergence = (each.sum(2) * batch.share).sum(1)
    code = mean + torch.randn_like(mean) * (log_variance / 2).exp() if block.training else mean
    return code, divergence / block.targets.shape[1] if block.normalise else divergence
