# The paper's table for p = 800 and q = 200 at full size, with its ablation.
# It takes roughly 200 core-hours. Give it a cluster with --scheduler.
output: experiments/results/paper_p800_q200
replications: 500
mechanism: per_replication
sizes: [100, 300, 800, 1200, 2000, 3000]
designs:
  - {design: wavelet, p: 800, q: 200, noise_x: 2}
methods: [projection, autoencoder, vae, imavae, mediencoder, no_alignment]
