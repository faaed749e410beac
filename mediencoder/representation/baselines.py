"""The published baselines' networks, each for one block and one member. A batch holds that block as `mediators`."""

import torch
from torch import Tensor

from mediencoder.config.representation import Representation
from mediencoder.nn.stacked import StackedMLP
from mediencoder.representation.block_network import BlockNetwork
from mediencoder.training.batch import Batch
from mediencoder.training.module import LossModule, Seeds

LOG_VARIANCE_RANGE = (-15.0, 15.0)


class Autoencoder(LossModule):
    """A plain autoencoder."""

    variational = False

    def __init__(self, block: BlockNetwork, stage: Representation, seeds: Seeds | None = None) -> None:
        super().__init__(stage.training, seeds)
        self.block, self.stage = block, stage

    def forward(self, conditions: Tensor, values: Tensor) -> Tensor:
        """The code."""
        return self.block(values)[..., : self.block.width]

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        return {"reconstruction": self._error(self.block(batch.mediators), batch)}

    def _error(self, code: Tensor, batch: Batch) -> Tensor:
        return self.block.error(code, batch.mediators, batch.mediator_target, batch, bool(self.stage.normalise))


class VariationalAutoencoder(Autoencoder):
    """Squared error plus a weighted divergence from N(0, I). The code is the posterior mean."""

    variational = True

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        posterior = self.block(batch.mediators)
        code, divergence = self._draw(posterior, torch.zeros_like(posterior), batch)
        return {"reconstruction": self._error(code, batch), "kl": self.stage.kl_weight * divergence}

    def _draw(self, posterior: Tensor, prior: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        """A draw of the code (its mean when validating) and KL(posterior ‖ prior); each is means, log variances."""
        (mean, log_variance), (prior_mean, prior_log_variance) = posterior.chunk(2, -1), prior.chunk(2, -1)
        log_variance = log_variance.clamp(*LOG_VARIANCE_RANGE)
        prior_log_variance = prior_log_variance.clamp(*LOG_VARIANCE_RANGE)
        log_ratio = log_variance - prior_log_variance
        each = (log_ratio.exp() + (mean - prior_mean).square() / prior_log_variance.exp() - 1 - log_ratio) / 2
        divergence = batch.mean(each.sum(-1))
        code = mean + torch.randn_like(mean) * (log_variance / 2).exp() if self.training else mean
        return code, divergence / self.block.outputs if self.stage.normalise else divergence


class IdentifiableVAE(VariationalAutoencoder):
    """IMAVAE for the mediators, with posterior and prior conditional on treatment and covariate code.

    The loss is α·reconstruction − β·ELBO + prediction error, with −ELBO = reconstruction/2 + KL (unit noise). A batch
    holds the `conditions` features as its `covariates`.
    """

    def __init__(self, block: BlockNetwork, stage: Representation, seeds: Seeds | None, conditions: int) -> None:
        super().__init__(block, stage, seeds)
        rng, hidden = self.generators(4), stage.cross_hidden
        self.prior = StackedMLP(rng, conditions, [*hidden, 2 * block.width], stage.activation)
        self.head = StackedMLP(rng, block.width + conditions, [*hidden, 1], stage.activation)

    def forward(self, conditions: Tensor, values: Tensor) -> Tensor:
        return super().forward(conditions, torch.cat([values, conditions], -1))

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        stage, conditions = self.stage, batch.covariates
        posterior = self.block(torch.cat([batch.mediators, conditions], -1))
        code, divergence = self._draw(posterior, self.prior(conditions), batch)
        miss = self.head(torch.cat([code, conditions], -1))[..., 0] - batch.outcome.nan_to_num()
        return {
            "reconstruction": (stage.imavae_alpha + stage.imavae_beta / 2) * self._error(code, batch),
            "kl": stage.imavae_beta * divergence,
            "prediction": batch.mean((miss * ~batch.outcome.isnan()).square()),
        }
