# The paper's decision-tree accuracies on the data as given, and their Wilcoxon tests.
# gbflow compare DATA_FOLDER --config configs/paper/decision-tree.yaml
name: paper-decision-tree
target: label
samplers: [gbabs, ggbs, srs, none]
classifiers: [dt]
folds: 5
repeats: 5
encoding: ordinal
test_labels: noisy
reference: gbabs
