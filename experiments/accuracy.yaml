# Coverage and error of the default recipe, beside the oracle and a cheap rival.
# The planted designs and qmdiab read the public data that configs/yachida.yaml and configs/qmdiab.yaml name.
output: experiments/results/accuracy
replications: 100
mechanism: per_replication
designs:
  - {design: cubic, p: 2000, q: 1000, n: [300, 1200, 3000]}
  - {design: linear, p: 800, q: 200, n: 800}
  - {design: smooth, p: 800, q: 200, n: 800}
  - {design: "null", p: 800, q: 200, n: 800}
  - {design: sparse, n: 600}
  - {design: diffuse, n: 600}
  - {design: sparse_confounding, n: 600}
  - {design: planted, name: planted_yachida, config: ../configs/yachida.yaml}
  - {design: planted, name: planted_qmdiab, config: ../configs/qmdiab.yaml}
  - factors_seen
  - network
  - counts
  - small_arm
  - small_arm_plain
  - weak
  - moderate
  - faint
  - large_steps
  - {design: qmdiab, config: ../configs/qmdiab.yaml}
  - loud_factors
  - {design: clusters, name: few_treated_clusters, n: 320, treated: 0.125}
methods: [default, pca_ridge]
