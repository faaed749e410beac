# Each question, analysed as it should be and by the naive analysis that overlooks it.
output: experiments/results/questions
replications: 50
mechanism: per_replication
effects: [indirect, direct, total]
note: The oracle is least squares on what truly acts, and with survival it has no censoring.
designs:
  - {design: dose, methods: [default, cut_dose]}
  - {design: dose_columns, methods: [default, cut_dose]}
  - {design: dose_columns, name: dose_shift, shift: 5, methods: [default]}
  - {design: hima2, methods: [default, cut_dose]}
  - {design: survival, methods: [default, censoring_ignored]}
  - {design: survival, name: competing, competing: 0.2, methods: [default, censoring_ignored]}
  - {design: dose_survival, methods: [default, censoring_ignored]}
  - {design: layers, methods: [default]}
  - {design: matched, methods: [default, sets_ignored]}
  - {design: small_arm_plain, name: imputed, treated: 0.5, q: 10, missing: 0.25, methods: [default, one_imputation]}
methods:
  - default
  - {name: cut_dose, ignore: dose}
  - {name: censoring_ignored, ignore: censoring}
  - {name: sets_ignored, ignore: matched}
  - {name: one_imputation, missing: {imputations: 1}}
