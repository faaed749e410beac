"""The LightningModules that a fit trains, and the DataModule that they share, for any Trainer."""

from mediencoder.execution.caller import caller_undisturbed

with caller_undisturbed():
    from mediencoder.nuisance.networks import OutcomeNetwork, PropensityNetwork
    from mediencoder.representation.coupled import CoupledAutoencoder
    from mediencoder.representation.datamodule import FoldDataModule
    from mediencoder.training.batch import Batch

__all__ = ["Batch", "CoupledAutoencoder", "FoldDataModule", "OutcomeNetwork", "PropensityNetwork"]
