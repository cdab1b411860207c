"""The steps from audited rows to a sample: granulate, then select."""

from gbcomponents.sampling.selecting import Sample, granulate_rows, sample_rows
