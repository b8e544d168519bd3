import logging

import pytest

from pbigamp_dist.runtime.signals import _in_one_line


@pytest.mark.parametrize(
    ("error", "function", "traced"),
    [
        (OSError("reset"), "read", False),
        (TypeError("no handle"), "watch_stop_q", False),
        (EOFError("gone"), "watch_stop_q", False),
        (TypeError("a fault"), "execute", True),
    ],
)
def test_only_a_fault_is_logged_with_its_traceback(error, function, traced):
    record = logging.makeLogRecord({"funcName": function, "exc_info": (type(error), error, None)})
    assert _in_one_line(record) and bool(record.exc_info) == traced
    assert str(error) in logging.Formatter().format(record)
