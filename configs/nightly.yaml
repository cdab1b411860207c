# Unattended retraining: gbflow serve configs/nightly.yaml
name: customers-nightly
data: data/customers.csv
target: outcome
id: customer

schedule:
  cron: "0 3 * * *"
  timezone: Europe/Berlin

validation:
  min_rows: 200
  checks:
    leakage: fail

drift:
  action: fail

gate:
  minimum: {balanced_accuracy: 0.75}
  tolerance: 0.005

report:
  row_values: false
