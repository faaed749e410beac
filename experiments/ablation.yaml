# What the steps before the learners buy, with one left out at a time. benchmark_random.py covers the others.
output: experiments/results/ablation
replications: 20
mechanism: per_replication
effects: [indirect, direct]
designs:
  - {design: cubic, n: 800, p: 800, q: 400, methods: [default, scores_as_code, no_curves, no_products]}
  - {design: weak, methods: [default, no_single_columns]}
methods:
  - default
  - {name: scores_as_code, representation: {method: none}}
  - {name: no_curves, nuisance: {curves: false}}
  - {name: no_products, nuisance: {products: false}}
  - {name: no_single_columns, columns: {enabled: false}}
