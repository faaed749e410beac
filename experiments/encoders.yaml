# The shipped encoders beside the built-in perceptron and one that keeps nothing, each as the encoder of the mediators.
output: experiments/results/encoders
replications: 40
effects: [indirect, direct, total]
note: >
  One λ. The regressions read the codes alone, without principal scores, single columns or learners, so that the encoder
  matters.
  mlp and gated read principal scores; attention and pathways read columns. Every column of this design loads on every
  factor, so the column groups and pathways are arbitrary: the study shows what such structure costs when it is not real.
designs:
  - {design: network, p: 400, q: 200, n: 600}
methods:
  - &mlp
    name: mlp
    representation: {lambdas: [[0.48, 0.48, 0.04]]}
    nuisance: {scores: false, ensemble: 0, trees: false}
    columns: {enabled: false}
  - {<<: *mlp, name: zeros, mediator_encoder: zero_encoder.Zeros}
  - {<<: *mlp, name: gated, mediator_encoder: mediencoder.encoders.GatedResidual}
  - {<<: *mlp, name: attention, mediator_encoder: mediencoder.encoders.GroupAttention}
  - <<: *mlp
    name: pathways
    mediator_encoder: {class_path: mediencoder.encoders.PathwayMasked, init_args: {file: encoders.gmt}}
