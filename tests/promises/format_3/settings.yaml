# gbflow settings. A line that starts with # shows a default; remove the # to change it.
# Paths are relative to this file.

format_version: 1                     # The version of this file format.
data: "customers.csv"                 # The table: a path, a URL or a database URL.
target: "outcome"                     # The label column; `first` and `last` work where no column has that name.
name: "customers"                     # The pipeline's name in MLflow and Prefect; by default the name of the data file.
id: "customer"                        # The column that identifies a row; by default its row number does.
# sample_weight: null                 # A column of training weights.
# annotator: null                     # The column that says who gave a label. Rows that share an `id` are then the votes on one row.
# votes: null                         # A table of further labels: a line for each vote, or a column for each annotator.
# segments: []                        # Columns for whose values the scores and the suspect labels are given apart, and which the gate checks.
# text_model: null                    # A pretrained ONNX model that embeds the text columns: a name on the Hugging Face hub, or a folder.
# seed: 0                             # Seeds every random choice.
# n_jobs: null                        # Threads for kernels, BLAS and learners; by default every CPU that the process may use.

# Overrides for what the reader would otherwise guess, and its limits.
read:
  roles:                              # Column roles that replace the detected ones.
    "customer": "ignored"
    "months": "numeric"
    "fee": "numeric"
    "calls": "numeric"
    "plan": "categorical"
    "joined": "datetime"
    "note": "text"
    "called_at": "datetime"
    "branch_id": "numeric"
  # format: null                      # The format; `csv` covers any delimiter, `jsonl` any JSON and `excel` any workbook. By default content tells.
  # sheet: null                       # The Excel sheet, by name or by number from 1; by default the one that has the target.
  # query: null                       # The SQL query to run when `data` is a database URL.
  # encoding: null                    # The text encoding, such as `cp1252`.
  # delimiter: null                   # The character between cells, or `tab` or `space`.
  # header: null                      # Whether the first row names the columns; without one they are `column_1`, `column_2` and so on.
  # skip_rows: null                   # Lines above the header, or above the first row when there is no header.
  # skip_footer: 0                    # Rows at the end that are not data, such as totals; blank rows do not count.
  # decimal: null                     # The decimal mark; the other mark then separates thousands.
  # day_first: null                   # Whether 01/02/2024 is the first of February.
  # missing: null                     # The values that mean a missing feature, in place of the usual ones; a blank always does.
  # missing_labels: null              # The values that mean a missing label, in place of the usual ones; a blank always does.
  # merge_labels: true                # Treat labels that differ only by letter case or surrounding space as one class.
  # max_megabytes: 4096.0             # The largest source that is read.
  # max_unpacked_megabytes: 8192.0    # The most that a compressed source may expand to.
  # max_expansion: 200.0              # How many times its own size a compressed file may expand to, once it passes 256 MB.
  # max_columns: 20000                # The most columns that a table may have.
  # max_classes: 1000                 # The most classes that the target may have.

# How the input is checked before anything is learned from it.
validation:
  # suite: null                       # A Great Expectations suite, as a JSON file, to use in place of the derived one.
  # min_rows: 10                      # The fewest labelled rows that are accepted.

  # What each named check does when it finds its problem.
  checks:
    # target: "fail"                  # No row has a label.
    # few_rows: "fail"                # Fewer labelled rows than `validation.min_rows`.
    # one_class: "fail"               # Every label is the same.
    # continuous_target: "fail"       # The target has too many different values to be classes.
    # missing_labels: "warn"          # Some rows have no label.
    # rare_classes: "warn"            # A class has fewer than 10 rows.
    # row_keys: "warn"                # The `id` column has repeated or empty cells.
    # features: "fail"                # No feature varies.
    # constant_columns: "warn"        # A column is empty or holds one value.
    # id_like_columns: "warn"         # A column names or counts the rows.
    # conflicting_duplicates: "warn"  # Rows with equal features have different labels.
    # leakage: "warn"                 # One feature gives the target away, or a new one brings a sudden jump.
    # repeated_key: "warn"            # A feature is a key that several rows share, such as a customer id.
    # changed_schema: "fail"          # Since the last accepted input the target changed, or a feature is gone or of another type.
    # new_columns: "warn"             # Since the last accepted input a feature was added.
    # previous_suite: "warn"          # The input breaks the suite derived from the last accepted input.
    # suite: "fail"                   # The input breaks a critical expectation of `validation.suite`.

# How far the input may move from the last accepted one.
drift:
  # action: "warn"                    # What drift does to the run.
  # features: 0.2                     # The largest accepted population stability index of a feature.
  # class_shares: 0.05                # The largest accepted share of rows that moved between classes.
  # noise_rate: 0.05                  # The largest accepted change in the share of wrong labels that the audit can see.

# Which rows are held out for testing.
split:
  # test_size: 0.25                   # Share of the rows held out.
  # test_data: null                   # A separate table of test rows; all of `data` is then for training.
  # group: null                       # A column whose rows are not independent, such as a customer. They share a side of the split, and every fold.
  # time: null                        # A column by which the latest rows are held out.

# Which training rows are kept.
sampling:
  # sampler: "audited"                # The method that selects rows.
  # rho: 5                            # Density tolerance: how many rows make a neighbourhood.
  # ties: "all"                       # Of the rows tied at a ball's edge, `gbabs` keeps all or one.
  # budget: null                      # The most rows to keep: a share such as 0.25, or a count.
  # protect: []                       # Classes that lose no row.
  # corrections: null                 # Review files with decisions, from `gbflow review` or `gbflow audit`: one, several, or a folder.
  # partition_size: "auto"            # Rows in a spatial partition; null never partitions.
  # scheduler: null                   # Address of a Dask scheduler. A Parquet folder stays on its workers.

# The classifier.
training:
  # classifier: "lightgbm"            # The classifier to train: `lightgbm`, `ensemble`, `xgboost`, `rf`, `dt`, `knn`, `svm` or `logistic`.
  # params: {}                        # Arguments for the classifier's constructor.
  # calibrate: false                  # Calibrate the probabilities on held-out rows.
  # decision: "most_probable"         # How a class is picked: the likeliest, for balanced accuracy, or for a least recall or precision of `sought`.
  # sought: null                      # The class that precision, recall, F1, `threshold` and `decision` are about; else the costliest, or rarest.
  # at_least: 0.8                     # The recall or precision that `decision` must reach.
  # costs: {}                         # By class, the cost of missing one of its rows; 1 if not given. The class of least expected cost is predicted.
  # threshold: null                   # Predict the `sought` class from this probability on.

# The check that keeps a harmful sample from training the model.
guard:
  # enabled: true                     # Compare the sample with the audited rows and with all rows, and fall back when it loses.
  # tolerance: 0.01                   # The accepted loss in accuracy, balanced accuracy or AUC; five times this share of log-loss.

# What a model must reach to become the champion.
gate:
  # minimum: {}                       # Lowest accepted test scores.
  # maximum_cost: null                # The highest accepted cost a test row.
  # compare: ["accuracy", "balanced_accuracy", "roc_auc", "adjusted_log_loss"]  # The scores that are compared with the champion's. Costs or a decision rule replace this default.
  # tolerance: 0.01                   # The accepted loss against the champion, if chance explains no more; five times this share of log-loss or cost.

# What reports show.
report:
  # row_values: true                  # Show values and keys of single rows; false keeps them out of reports.

# When `gbflow serve` and `gbflow deploy` run the pipeline. With no cron and no interval, it runs on request.
schedule:
  # cron: null                        # A cron expression, such as `0 3 * * *`.
  # interval: null                    # The time between runs: seconds, or a number with a unit such as `30m`, `6h`, `1d` or `2w`.
  # timezone: "UTC"                   # The IANA time zone of the schedule, such as `Europe/Berlin`.

# What the monitor watches. With `data`, `gbflow serve` and `gbflow deploy` give it a deployment too.
monitor:
  # data: null                        # The recent rows: a path, a URL or a database URL.
  # labels: null                      # A table of labels that arrived later, with the pipeline's id and target columns.
  # query: null                       # The SQL query for the recent rows, when `monitor.data` is a database URL.
  # labels_query: null                # The SQL query for the labels, when `monitor.labels` is a database URL.
  # time: null                        # A column of dates by which scores are given for each period; by default `split.time`.
  # tolerance: 0.02                   # The accepted loss against the champion's test score; five times this share of cost.
  # retrain_on_decay: false           # Start the pipeline's retraining deployment when the champion has decayed.

  # When `gbflow serve` and `gbflow deploy` run the pipeline. With no cron and no interval, it runs on request.
  schedule:
    # cron: null                      # A cron expression, such as `0 3 * * *`.
    # interval: null                  # The time between runs: seconds, or a number with a unit such as `30m`, `6h`, `1d` or `2w`.
    # timezone: "UTC"                 # The IANA time zone of the schedule, such as `Europe/Berlin`.

# Which old versions and models a run deletes when it ends. With neither setting, all of them stay.
retention:
  # keep: null                        # Keep this many of the newest versions and models, and delete the others.
  # older_than: null                  # Delete only what is older than this, such as `36h`, `90d` or `8w`.
