# The least that a pipeline needs: gbflow run --config configs/minimal.yaml
# data/customers.csv is a made-up table in which some labels are wrong. Paths are relative to this file.
data: data/customers.csv
target: outcome
id: customer
