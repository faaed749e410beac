# What each step of the default recipe buys: one split, with one step left out at a time.
output: experiments/results/ablation
replications: 50
mechanism: per_replication
effects: [indirect, direct]
note: Every row has one split, where the default recipe has two or more.
designs:
  - design: cubic
    n: 800
    methods: [one_split, no_autoencoder, no_alignment_term, no_networks, no_curves, no_products, no_scores, no_calibration, no_tempering]
  - {design: sparse, n: 600, methods: [one_split, no_single_columns]}
  - {design: diffuse, n: 600, methods: [one_split, no_diffuse]}
methods:
  - {name: one_split, repeats: 1}
  - {name: no_autoencoder, repeats: 1, representation: {method: projection}}
  - {name: no_alignment_term, repeats: 1, representation: {lambdas: [[0.5, 0.5, 0]]}}
  - {name: no_networks, repeats: 1, nuisance: {ensemble: 0}}
  - {name: no_curves, repeats: 1, nuisance: {curves: false}}
  - {name: no_products, repeats: 1, nuisance: {products: false}}
  - {name: no_scores, repeats: 1, nuisance: {scores: false}}
  - {name: no_calibration, repeats: 1, calibration: {enabled: false}}
  - {name: no_tempering, repeats: 1, calibration: {tempering: 0}}
  - {name: no_single_columns, repeats: 1, columns: {enabled: false}}
  - {name: no_diffuse, repeats: 1, columns: {diffuse: false}}
