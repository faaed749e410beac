# Does obesity act on type 2 diabetes through 1,524 metabolites? Data of the Qatar Metabolomics Study on Diabetes; they
# are cross-sectional, so the roles are an illustration. docs/studies.md says where to get the two files.
# The cut gives the benchmarks two arms, and raises `cut_exposure`. For an analysis, write `treatment: BMI`.
output: runs/qmdiab
data:
  table: ../data/qmdiab/phenotype.csv
  id: id
  treatment: {column: BMI, at_least: 30}
  outcome: T2D
  covariates: [AGE, GENDER]
  mediators: {file: ../data/qmdiab/metabolites.csv.gz}
