# The paper's G-mean ranks against samplers for imbalanced classes.
# gbflow compare DATA_FOLDER --config configs/paper/g-mean.yaml
name: paper-g-mean
target: label
samplers: [gbabs, ggbs, igbs, smote, borderline-smote, smotenc, tomek]
classifiers: [dt]
noise: [0, 0.05, 0.1, 0.2, 0.3, 0.4]
metric: g_mean_macro
folds: 5
repeats: 5
encoding: ordinal
test_labels: noisy
reference: gbabs
