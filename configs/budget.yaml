# A small sample for a slow learner. Sampling shifts the class shares, so the probabilities are calibrated.
name: customers-budget
data: data/customers.csv
target: outcome
id: customer

sampling:
  budget: 0.25

training:
  classifier: svm
  params: {C: 10}
  calibrate: true
