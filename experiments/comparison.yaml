# The published comparison, sized for two cores.
output: experiments/results/comparison
replications: 50
mechanism: per_replication
note: >
  The λ grid is thinned to 2 points for mediencoder (36 in the paper) and for no_alignment (9 in the paper).
designs:
  - {design: wavelet, p: 800, q: 200, n: [300, 1200]}
  - {design: cubic, p: 800, q: 200, n: 1200}
methods:
  - projection
  - autoencoder
  - vae
  - imavae
  - name: mediencoder
    representation: {lambdas: [[0.3, 0.5, 0.2], [0.2, 0.1, 0.7]]}
  - name: no_alignment
    representation: {lambdas: [[0.4, 0.6, 0], [0.7, 0.3, 0]]}
