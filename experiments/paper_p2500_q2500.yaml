# The paper's table for p = 2500 and q = 2500 at full size, with its ablation.
# It takes roughly 700 core-hours. Give it a cluster with --scheduler.
output: experiments/results/paper_p2500_q2500
replications: 500
mechanism: per_replication
sizes: [100, 300, 800, 1200, 2000, 3000]
designs:
  - {design: wavelet, p: 2500, q: 2500, noise_x: 1.5}
methods: [projection, autoencoder, vae, imavae, mediencoder, no_alignment]
