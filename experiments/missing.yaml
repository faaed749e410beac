# Coverage when 10% of covariate and mediator values are missing at random and are imputed.
output: experiments/results/missing
replications: 100
mechanism: per_replication
note: 10% of covariate and mediator values are missing at random. The oracle sees the complete data.
designs:
  - {design: cubic, p: 800, q: 200, n: 800, missing: 0.1}
  - {design: sparse, n: 600, missing: 0.1}
methods: [default]
