# A first run on simulated data, where the true effects are known and are printed beside the estimates:
#
#     python -m mediencoder.train configs/quickstart.yaml
#
# For your own files, `mediencoder init TABLE` writes a config with a `data` section in place of `simulate`.
recipe: default
seed: 0
output: runs/quickstart
simulate:
  design: cubic
  n: 1200 # subjects
  p: 2000 # covariates
  q: 1000 # mediators
