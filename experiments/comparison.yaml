# The training in the authors' repository at 7fd3bd6, beside the paper's and the default. docs/paper.md reports it.
output: experiments/results/comparison
replications: 20
mechanism: per_replication
effects: [theta_10, indirect, direct]
note: The λ grid of `paper` and `repository` is thinned from 36 points to one.
designs:
  - {design: cubic, p: 200, q: 100, n: 800}
methods:
  - default
  - name: paper
    base: mediencoder
    representation: {lambdas: &grid [[0.3, 0.5, 0.2]]}
  - name: repository
    base: mediencoder
    representation:
      lambdas: *grid
      stop_gradient: true
      normalise: columns
      covariate_width: 10
      mediator_width: 10
      cross_hidden: [50, 50]
      training: &training {weight_decay: 0, batch_size: 512, patience: 25}
    nuisance: {hidden: [300, 300, 300], training: *training}
    folds: {validation: 0.25}
