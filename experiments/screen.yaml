# False discoveries and power of the mediator screen.
output: experiments/results/screen
replications: 100
mechanism: per_replication
screen: 0.05
note: A mediator counts as named when its q-value is at most 0.05.
designs:
  - {design: sparse, n: 600}
  - {design: sparse, name: sparse_without_mediation, strength: 0, n: 600}
methods: [default]
