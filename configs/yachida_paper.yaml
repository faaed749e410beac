# The analyses of docs/walkthrough.md: do smoking and drinking act on colorectal cancer through the gut metabolome? Data
# of Yachida et al. (2019); the roles are an illustration, not that study's question. `mediencoder fetch`, at the top of
# the repository, downloads the two files.
output: runs/yachida_paper
data:
  table: ../data/yachida/metadata.tsv
  id: Sample
  where:
    Study.Group: {none_of: [HS]} # normal findings, but earlier colorectal surgery
  outcome: {column: Study.Group, event: [Stage_0, Stage_I_II, Stage_III_IV], no_event: [Healthy, MP]}
  mediators: {file: ../data/yachida/mtb.tsv, transform: log1p}
  groups:
    Branched-chain amino acids: ["*_Leu", "*_Ile", "*_Val"]
    Aromatic amino acids: ["*_Phe", "*_Tyr", "*_Trp"]
    Bile acids: ["*cholate", "*_DCA"]
  labels:
    Study.Group: colorectal cancer
    Brinkman Index: Brinkman index
    Age: Age (years)
    Gender: Sex
    BMI: Body mass index (kg/m²)
analyses:
  treatment:
    smoking: {column: Brinkman Index, above: 0}
    drinking: {column: Alcohol, above: 0}
  covariates:
    minimal: [Age, Gender]
    full: [Age, Gender, BMI]
  where:
    everyone: {}
    men: {Gender: Male}
