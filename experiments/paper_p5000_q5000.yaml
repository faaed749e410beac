# The paper's table for p = 5000 and q = 5000 at full size, with its ablation.
# It takes roughly 1,300 core-hours. Give it a cluster with --scheduler.
output: experiments/results/paper_p5000_q5000
replications: 500
mechanism: per_replication
sizes: [100, 300, 800, 1200, 2000, 3000]
designs:
  - {design: wavelet, p: 5000, q: 5000, noise_x: 1.5}
methods: [projection, autoencoder, vae, imavae, mediencoder, no_alignment]
