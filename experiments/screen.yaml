# Five single columns mediate: the effects, and the false discoveries and power of the mediator screen.
output: experiments/results/screen
replications: 40
mechanism: per_replication
effects: [indirect, direct, total]
screen: 0.05
note: A mediator counts as named when its q-value is at most 0.05.
designs:
  - {design: sparse, n: 600}
methods: [default]
