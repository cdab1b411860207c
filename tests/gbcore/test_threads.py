import threading
from itertools import count

import pytest

from gbcore.utils.progress import report
from gbcore.utils.threads import side_by_side


def test_both_pieces_run_at_once():
    meeting = threading.Barrier(2, timeout=30)
    assert side_by_side(lambda: (meeting.wait(), "a")[1], lambda: (meeting.wait(), "b")[1]) == ("a", "b")


def test_an_interrupt_ends_the_piece_in_the_other_thread():
    def interrupted():
        raise KeyboardInterrupt

    def endless():
        for done in count():
            report("Boosting", done, done + 1)

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        side_by_side(interrupted, endless)
    assert set(threading.enumerate()) <= before
