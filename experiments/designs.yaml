# Regression checks of the study designs, each beside the naive analysis that overlooks it.
output: experiments/results/designs
replications: 40
mechanism: per_replication
effects: [indirect, direct, total]
note: The naive analyses train no network and no trees.
designs:
  - {design: ratio, name: ratio_rare, event_rate: 0.05, n: 2000, methods: [default]}
  - {design: arms, n: 750, methods: [default, arm_by_arm]}
  - {design: clusters, n: 600, methods: [default, unclustered]}
  - {design: case_control, event_rate: 0.05, n: 600, methods: [default, unweighted]}
  - {design: dropout, n: 600, methods: [default, complete_cases]}
methods:
  - default
  - &naive
    name: arm_by_arm
    ignore: arms
    representation: {method: none}
    nuisance: {ensemble: 0, trees: false}
  - {<<: *naive, name: unclustered, ignore: clusters}
  - {<<: *naive, name: unweighted, ignore: weights}
  - {<<: *naive, name: complete_cases, ignore: dropout}
