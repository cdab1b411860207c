# The paper's method with nothing added: GBABS with no audit and no guard, in front of a decision tree.
name: customers-gbabs
data: data/customers.csv
target: outcome
id: customer

sampling:
  sampler: gbabs
  rho: 5
  partition_size: null

training:
  classifier: dt

guard:
  enabled: false
