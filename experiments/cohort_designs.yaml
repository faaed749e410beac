# Cohorts with delayed entry, and cohorts of which only a subsample is assayed.
output: experiments/results/cohort_designs
replications: 40
mechanism: per_replication
effects: [indirect, direct, total]
note: The oracle is least squares on what truly acts, in the whole population and with no censoring.
designs:
  - {design: delayed_entry, methods: [default]}
  - {design: case_cohort, methods: [default, unweighted]}
  - {design: nested_case_control, methods: [default, unweighted]}
methods:
  - default
  - {name: unweighted, ignore: weights, representation: {method: none}, nuisance: {ensemble: 0, trees: false}}
