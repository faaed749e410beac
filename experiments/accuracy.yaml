# Regression checks of the default recipe with two arms. The estimator was shaped on these designs.
output: experiments/results/accuracy
replications: 40
mechanism: per_replication
effects: [indirect, direct, total]
designs:
  - {design: cubic, p: 2000, q: 1000, n: 1200}  # the paper's size
  - {design: sparse_confounding, n: 600}        # single covariates confound
  - small_arm                                   # a tenth treated, and columns that mix the factors nonlinearly
  - weak                                        # columns that are hard to find
  - faint                                       # columns that can't be found, where a warning must say so
  - carriers                                    # mediation in a subgroup
  - opposite_arms                               # columns with no effect on average
  - protein_panel                               # noise in the mediators' scores
  - noisy_items                                 # noise in the covariates' scores
  - expression                                  # more factors than are kept
  - {design: planted, name: planted_qmdiab, config: ../configs/qmdiab.yaml}  # a real matrix; it reads data/qmdiab/
methods: [default]
