# The paper's table for p = 2000 and q = 1000 at full size, with its ablation.
# It takes roughly 400 core-hours. Give it a cluster with --scheduler.
output: experiments/results/paper_p2000_q1000
replications: 500
mechanism: per_replication
sizes: [100, 300, 800, 1200, 2000, 3000]
designs:
  - {design: wavelet, p: 2000, q: 1000, noise_x: 2}
methods: [projection, autoencoder, vae, imavae, mediencoder, no_alignment]
