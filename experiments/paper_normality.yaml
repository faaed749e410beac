# The paper's histogram and Q–Q plot of √n · (estimate − truth) at full size.
# It takes roughly 30 core-hours. Give it a cluster with --scheduler.
output: experiments/results/paper_normality
replications: 500
mechanism: per_replication
designs:
  - {design: wavelet, p: 800, q: 200, noise_x: 2, n: 2000}
methods: [mediencoder]
