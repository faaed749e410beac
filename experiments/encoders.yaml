# The shipped encoders beside the built-in perceptron, each as the encoder of the mediators.
output: experiments/results/encoders
replications: 50
effects: [indirect, direct, total]
note: >
  One split and one λ. The nuisances read the codes and not the principal scores, so that the encoder matters.
  mlp and gated read principal scores; attention and pathways read columns. Every column of this design loads on every
  factor, so the column groups and pathways are arbitrary: the study shows what such structure costs when it is not real.
designs:
  - {design: cubic, p: 400, q: 200, n: 600}
methods:
  - &mlp
    name: mlp
    repeats: 1
    representation: {lambdas: [[0.48, 0.48, 0.04]]}
    nuisance: {scores: false}
  - {<<: *mlp, name: gated, mediator_encoder: mediencoder.encoders.GatedResidual}
  - {<<: *mlp, name: attention, mediator_encoder: mediencoder.encoders.GroupAttention}
  - <<: *mlp
    name: pathways
    mediator_encoder: {class_path: mediencoder.encoders.PathwayMasked, init_args: {file: encoders.gmt}}
