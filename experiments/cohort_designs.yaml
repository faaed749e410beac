# Cohorts with delayed entry, and cohorts of which only a subsample is assayed.
output: experiments/results/cohort_designs
replications: 100
mechanism: per_replication
effects: [indirect, direct, total]
note: The oracle is least squares on what truly acts, in the whole population and with no censoring.
designs:
  - {design: delayed_entry, methods: [default]}
  - {design: delayed_entry, name: delayed_entry_competing, competing: 0.2, methods: [default]}
  - {design: case_cohort, methods: [default, unweighted]}
  - {design: case_cohort, name: case_cohort_competing, competing: 0.1, methods: [default]}
  - {design: nested_case_control, methods: [default, unweighted]}
  - {design: nested_case_control, name: nested_competing, competing: 0.1, methods: [default]}
methods:
  - default
  - {name: unweighted, ignore: weights}
