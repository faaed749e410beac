"""The warnings that the diagnostics give rise to. A new one is a function of the `Evidence`, listed here."""

from mediencoder.errors import Notice
from mediencoder.findings.checks import comparability, fitting, scarcity
from mediencoder.findings.checks.comparability import GRAVE
from mediencoder.findings.checks.seen import Evidence

__all__ = ["GRAVE", "Evidence", "checks"]

CHECKS = (
    comparability.overlap,
    comparability.confounding,
    fitting.codes,
    fitting.weak_columns,
    scarcity.sample,
    scarcity.small_arm,
    scarcity.censoring,
    fitting.stability,
    comparability.balance,
    fitting.fits,
    fitting.proportions,
    fitting.limits,
    fitting.retired,
)


def checks(seen: Evidence) -> list[Notice]:
    """Every warning that the evidence calls for."""
    return [notice for check in CHECKS for notice in check(seen)]
