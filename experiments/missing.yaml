# Coverage when 10% of covariate and mediator values are missing at random and are imputed.
output: experiments/results/missing
replications: 50
mechanism: per_replication
note: 10% of covariate and mediator values are missing at random, more often in treated subjects and at high outcomes. The oracle sees the complete data.
designs:
  - {design: cubic, p: 800, q: 200, n: 800, missing: 0.1, methods: [default]}
  - {design: sparse, n: 600, missing: 0.1}
  - {design: diffuse, n: 600, missing: 0.1, methods: [default]}
methods:
  - default
  - {name: indicators, missing: {indicators: true}}
