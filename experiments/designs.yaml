# Each study design, analysed as it should be and by the naive analysis that overlooks it.
output: experiments/results/designs
replications: 50
mechanism: per_replication
effects: [indirect, direct, total]
note: The naive analyses train no network.
designs:
  - {design: ratio, n: 600, methods: [default, symmetric_ratio]}
  - {design: ratio, name: ratio_rare, event_rate: 0.05, n: 2000, methods: [default, symmetric_ratio]}
  - {design: ratio, name: ratio_count, outcome: count, n: 600, methods: [default, symmetric_ratio]}
  - {design: arms, n: 750, methods: [default, arm_by_arm]}
  - {design: clusters, n: 600, methods: [default, unclustered]}
  - {design: weights, n: 600, methods: [default, unweighted]}
  - {design: case_control, event_rate: 0.05, n: 600, methods: [default, unweighted]}
  - {design: dropout, n: 600, methods: [default, complete_cases]}
  - {design: subgroups, n: 600, methods: [default, one_effect_for_all]}
  - {design: exact, n: 600, methods: [default, all_compressed]}
methods:
  - default
  - &naive
    name: symmetric_ratio
    ignore: log_scale
    representation: {method: none}
  - {<<: *naive, name: arm_by_arm, ignore: arms}
  - {<<: *naive, name: unclustered, ignore: clusters}
  - {<<: *naive, name: unweighted, ignore: weights}
  - {<<: *naive, name: complete_cases, ignore: dropout}
  - {<<: *naive, name: one_effect_for_all, ignore: subgroups}
  - {<<: *naive, name: all_compressed, ignore: exact, columns: {enabled: false}}
