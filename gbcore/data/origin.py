"""How a row came to get a person's label."""

from enum import StrEnum


class Origin(StrEnum):
    """The values are the words in a review file's column `drawn`."""

    RANDOM = "random check"
    TEST = "test row"  # at random too, at a rate that depends on how plausible the label is
    SUSPECT = "suspect"  # the audit put it forward
    QUEUED = "queue"  # as a suspect or at random: earlier releases did not record which
    LOOKED_UP = "looked up"  # the person chose it
    NEW = "unlabelled"  # it had no label, so nothing was checked
    UNKNOWN = ""
