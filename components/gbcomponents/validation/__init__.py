"""Check a table before anything is learned from it. Great Expectations is imported only when a table is checked."""

from gbcomponents.validation.results import Check, Validation
from gbcomponents.validation.validate import validate_table
