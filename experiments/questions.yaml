# Regression checks of the other questions, each beside the naive analysis that overlooks it.
output: experiments/results/questions
replications: 40
mechanism: per_replication
effects: [indirect, direct, total]
note: >
  The oracle is least squares on what truly acts, and with survival it has no censoring. The naive analyses train no
  network and no trees.
designs:
  - {design: dose, methods: [default]}
  - {design: heaped_dose, methods: [default, cut_dose]}
  - {design: survival, name: competing, competing: 0.2, methods: [default, censoring_ignored]}
  - {design: layers, methods: [default]}
  - {design: matched, methods: [default, sets_ignored]}
  - {design: small_arm_plain, name: imputed, treated: 0.5, q: 10, missing: 0.25, methods: [default, one_imputation]}
methods:
  - default
  - &naive
    name: cut_dose
    ignore: dose
    representation: {method: none}
    nuisance: {ensemble: 0, trees: false}
  - {<<: *naive, name: censoring_ignored, ignore: censoring}
  - {<<: *naive, name: sets_ignored, ignore: matched}
  - {<<: *naive, name: one_imputation, ignore: [], missing: {imputations: 1}}
