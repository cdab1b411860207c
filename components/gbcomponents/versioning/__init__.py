"""What makes a version of a sample: its files, its identity, and how two of them differ. Knows nothing of MLflow."""

from gbcomponents.versioning.difference import diff_rows, diff_values
from gbcomponents.versioning.files import find_damage, read_manifest, read_part, write_version
from gbcomponents.versioning.identity import flatten, run_fingerprint
from gbcomponents.versioning.manifest import Manifest
