# The workflow of the paper's application: depression -> DNA methylation -> cognition.
#
# The ADNI data need an application and are not included. Point the two paths at your own export and adjust the
# column names. This config has been run on simulated files of the same shape only (649 subjects, 3,206 sites),
# and makes no claim to reproduce the published numbers.
recipe: paper
seed: 0
output: runs/adni

data:
  table: adni/subjects.csv
  id: id
  treatment: {column: depression_score, above: 5}
  outcome: cognition_score
  covariates: [baseline_*]
  # With 17 continuous covariates this makes 170 columns; the paper reports 171 from its own.
  expand: {powers: 2, interactions: true}
  mediators: {file: adni/methylation.csv}  # sites in rows or in columns

missing:
  method: impute  # covariates, by chained equations
  imputations: 1  # each further copy would be a whole fit, in every resample
  max_share: 0  # a site with any missing value is dropped

representation:
  # As many code dimensions as there are principal components that explain 80% of the variance.
  covariate_width: 0.8
  mediator_width: 0.8

# The paper gives bootstrap quantiles and the bootstrap mean. Each resample is a whole fit, so try the config with
# `--bootstrap.resamples 0` first.
bootstrap:
  resamples: 200
