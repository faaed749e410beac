# Coverage when values are imputed, on the design that imputation harms most: fifty weak columns.
output: experiments/results/missing
replications: 20  # a fit repeats stage 2 for each imputation
mechanism: per_replication
effects: [indirect, direct, total]
note: >
  10% of covariate and mediator values are missing at random, more often in treated subjects and at high outcomes. The
  oracle sees the complete data.
designs:
  - {design: diffuse, n: 600, missing: 0.1}
methods: [default]
