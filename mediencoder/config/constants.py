"""The constants that move an estimate and that no config key sets, each with its reason.

Thresholds of warnings stand with their checks, and sizes that only bound memory with their loops.
"""

# The spectral step

MOST_COMPONENTS = 40
"""Principal scores kept of a block. More would cost degrees of freedom in a study of a few hundred."""
ROWS_PER_COMPONENT = 10
"""The usual ten subjects for each regressor."""
EDGE_MARGIN = 1.02
"""Over the Marchenko–Pastur edge, which the largest component of pure noise passes by about this much."""
LEAST_RESIDUAL = 0.1
"""The floor on a column's noise SD, so that rescaling lets no clean column outweigh a hundred others."""
LEAST_NOISE = 1e-3
"""The floor on a score's noise SD, since the search of architectures divides by it."""
OVERSAMPLING, PASSES = 10, (4, 3)
"""Spare directions in subspace iteration, and its passes before and after columns are rescaled: enough to converge."""

# The autoencoders

WIDEST, USUAL_WIDTH = 8, 7
"""The widest code that is searched, and the published width, for where there is no search."""
COST_OF_WIDTH, COST_OF_FREEDOM = 0.15, 0.2
"""By how much the log error must fall to pay for one more dimension, and for a decoder that is not additive."""
ARCHITECTURES_TRAINED = 2
"""The rating without training nearly always has the winner among its best two."""
ARCHITECTURE_ROWS = 4000
"""Rows that train an autoencoder this small; more change nothing."""
DECODER_PENALTY = 0.002
"""The ridge penalty per row of a decoder's closed-form start, whose smooth steps are nearly collinear."""
CURVATURE_GAIN = 0.3
"""Beside a linear path the perceptron starts small, so that the code starts near the principal scores."""
TUNING_EPOCHS, TUNING_RATE = 0.12, 0.1
"""The shares of the epochs and of the rate with which each λ tunes networks that are trained already."""
UNTRAINED_EPOCHS, UNTRAINED_RATE = 2, 1 / 8
"""The same for a user's networks. The full rate suits those that start at a fit, and throws wide ones off."""

# Selected columns

IDLE_SHARE = 0.3
"""The false discovery rate among admitted columns. It can be lenient, as an idle column adds variance and no bias."""
CLEAR = 4.0
"""The z at which the columns below the threshold clearly carry an effect together, and are admitted too."""
MOST_COLUMNS, ROWS_PER_COLUMN = 300, 3
"""Admitted columns are bounded, for the time of a solve and to leave residuals to estimate the noise from."""

# Learned features

MOST_INPUTS = 16
"""Inputs that screening gives a learner from one block. With more, a study of thousands learns mostly noise."""
SHORTLIST = 128
"""Columns of a wide block that screening looks at closely, as its time grows with their square."""
LASSO, WEIGHT_DECAY = 0.6, 8.0
"""A network's penalties: over √n on the norm of each input's weights, and over n on the squares of later layers."""
STEPS_AT = {1_000: 0.4, 10_000: 1.0, 100_000: 3.0}
"""By the number of subjects, the multiple of `nuisance.training`'s steps that it takes to reach the penalised fit."""
EFFORT = {"nested": 1.0, "outcome": 0.7, "propensity": 0.3}
"""Each network's share of those steps. The later two start from what the first has found."""
LEAVES = (3, 14)
"""Of the boosted trees. Small ones learn simple rules with least noise, so larger ones must win on validation rows."""
BOOSTING = {"learning_rate": 0.25, "lambda_l2": 50}
"""Large steps keep the trees few, and the penalty shrinks leaves of under a hundred subjects."""

# Measurement error

MOST_NOISE = 0.4
"""The share of noise up to which a direction is corrected in full. Pure noise has nothing to recover, so the
correction falls from there to none."""

# Bases

CONTINUOUS = 10
"""A feature with more distinct values than this is continuous, and gets a cosine basis."""
BANDS = ((1, 2), (3, 4, 5))
"""Cosines with these numbers of half waves share a penalty, so that rough functions need more support."""
LEADING = 8
"""The features of a block, by relevance, that get more than slopes and the slowest cosines."""
LANDMARKS, NYSTROEM_FEATURES, BANDWIDTH = 150, 50, 0.6
"""Landmarks of the Gaussian kernel, the components kept, and its width in SDs: a few bends in a few directions."""
CLIP = 4.0
"""SDs at which a feature is cut before it is multiplied, so that no product rests on one subject."""
KNOTS = (0, 0.05, 0.25, 0.5, 0.75, 0.95, 1)
"""Quantiles of a dose at which its spline has knots. Those at the ends let it bend in the tails."""
HEAP = 0.1
"""A dose that this share of subjects have, such as 0, may have a level of its own. It is no part of the slope."""

# Empirical Bayes

PENALTY_START, PENALTY_ROUNDS = 15.0, 8
"""The first penalty in subjects, and the fixed-point updates. Stopping early keeps a weak group from vanishing."""
CAUTION = 0.5
"""Standard errors that are added to each group's variance. What the likelihood can't rule out may still confound."""

# Censoring and dropout

PERIODS = 100
"""Periods into which follow-up is cut at the most."""
LEAST_CHANCE = 0.02
"""The floor on a chance of being followed or of responding, so that no subject counts for more than fifty."""
LEAST_RELATIVE_CHANCE = 0.1
"""With delayed entry, the floor on a chance of being under observation, as a share of the mean in the subject's arm."""
OWN_RISK_SET = 30
"""An arm with fewer at risk leans on the other arms' hazard, as far as they are better observed. Otherwise one or two
early events would decide its risk, and a sample without any would hide their variance."""
NEWTON_STEPS, LINK_LIMIT = 4, 4.0
"""Steps of a Cox fit, which converges in as many, and the bound on its log hazard ratios."""

# Two-phase samples

ROWS_PER_TOTAL = 15
"""Assayed subjects for each of the whole cohort's totals that their weights are calibrated to."""
LEAST_KNOWN = 0.9
"""The share of the cohort that must have a covariate for its total to count. Some are measured with the assay."""
MOST_TILT = 2.0
"""The most by which calibration multiplies a weight, so that no total is met by one subject."""
LEAST_CONTROL_CHANCE = 0.25
"""The floor on a chance of being drawn as a control, as a share of the mean. Those under it left before most cases
occurred, so they say little of the risk, and one of them would otherwise stand for hundreds."""

# Standard errors

RARE, COMMON = 0.1, 0.2
"""The variance floor for a rare outcome holds in full up to the first share of the sample, and fades by the second."""
