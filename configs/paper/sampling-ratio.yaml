# The paper's sampling ratios of GBABS and GGBS at each noise rate.
# gbflow compare DATA_FOLDER --config configs/paper/sampling-ratio.yaml
name: paper-sampling-ratio
target: label
samplers: [gbabs, ggbs]
classifiers: [dt]
noise: [0, 0.05, 0.1, 0.2, 0.3, 0.4]
folds: 5
repeats: 5
encoding: ordinal
test_labels: noisy
reference: gbabs
