# Our own methods on the data sets of comparison.yaml: the same cells and seed give the same data.
output: experiments/results/comparison_default
replications: 50
mechanism: per_replication
designs:
  - {design: wavelet, p: 800, q: 200, n: [300, 1200]}
  - {design: cubic, p: 800, q: 200, n: 1200}
methods: [default, pca_ridge]
