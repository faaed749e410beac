# Does smoking act on colorectal cancer through the gut metabolome? Data of Yachida et al. (2019); the roles are an
# illustration, not that study's question. `mediencoder fetch`, at the top of the repository, downloads the two files.
output: runs/yachida
data:
  table: ../data/yachida/metadata.tsv
  id: Sample
  treatment: {column: Brinkman Index, above: 0}
  outcome: {column: Study.Group, event: [Stage_0, Stage_I_II, Stage_III_IV], no_event: [Healthy, HS, MP]}
  covariates: [Age, Gender, BMI, Alcohol]
  mediators: {file: ../data/yachida/mtb.tsv, transform: log1p}
