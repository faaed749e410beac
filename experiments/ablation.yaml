# What each step of the default recipe buys, with one step left out at a time.
output: experiments/results/ablation
replications: 50
mechanism: per_replication
effects: [indirect, direct]
designs:
  - {design: network, methods: [default, scores_as_code, three_components, no_alignment_term, no_scores, no_products]}
  - {design: cubic, n: 800, methods: [default, scores_as_code, no_curves, no_calibration]}
  - {design: loud_factors, methods: [default, narrow_code, narrow_code_aligned]}
  - {design: weak, methods: [default, no_single_columns]}
  - {design: diffuse, n: 600, methods: [default, clear_columns_only]}
methods:
  - default
  - {name: scores_as_code, representation: {method: none}}
  - name: three_components
    representation: {method: projection, covariate_width: 3, mediator_width: 3}
    nuisance: {scores: false}
  - {name: no_alignment_term, representation: {lambdas: [[0.5, 0.5, 0]]}}
  - {name: no_scores, nuisance: {scores: false}}
  - {name: no_products, nuisance: {products: false}}
  - {name: no_curves, nuisance: {curves: false}}
  - {name: no_calibration, calibration: {enabled: false}}
  - {name: no_single_columns, columns: {enabled: false}}
  - {name: clear_columns_only, columns: {diffuse: false}}
  # A code too narrow for every factor, with nothing beside it. Naming the module gives each λ a full training.
  - &narrow
    name: narrow_code
    representation: {mediator_width: 2, lambdas: [[0.5, 0.5, 0]], module: mediencoder.modules.CoupledAutoencoder}
    nuisance: {scores: false}
    columns: {enabled: false}
  - <<: *narrow
    name: narrow_code_aligned
    representation: {mediator_width: 2, lambdas: [[0.05, 0.05, 0.9]], module: mediencoder.modules.CoupledAutoencoder}
