# The paper's sweep of the density tolerance.
# gbflow compare DATA_FOLDER --config configs/paper/rho.yaml
name: paper-rho
target: label
samplers: [gbabs]
classifiers: [dt]
rho: [3, 5, 7, 9, 11, 13, 15, 17, 19]
folds: 5
repeats: 5
encoding: ordinal
test_labels: noisy
reference: gbabs
