# The paper's accuracies of five classifiers with 5 to 40% of the labels flipped.
# gbflow compare DATA_FOLDER --config configs/paper/noise.yaml
name: paper-noise
target: label
samplers: [gbabs, ggbs, srs, none]
classifiers: [dt, xgboost, lightgbm, knn, rf]
noise: [0.05, 0.1, 0.2, 0.3, 0.4]
folds: 5
repeats: 5
encoding: ordinal
test_labels: noisy
reference: gbabs
