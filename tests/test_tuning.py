import ast
import collections
import re
from pathlib import Path

from pbigamp_dist import tuning


def test_each_constant_is_set_once_and_read_somewhere():
    table = Path(tuning.__file__)
    nodes = [x for x in ast.walk(ast.parse(table.read_text())) if isinstance(x, ast.Name)]
    set_ = collections.Counter(
        x.id for x in nodes if isinstance(x.ctx, ast.Store) and x.id.isupper()
    )
    assert [name for name, count in set_.items() if count > 1] == []
    source = "".join(path.read_text() for path in table.parent.rglob("*.py"))
    assert set(set_) - set(re.findall(r"tuning\.(\w+)", source)) == set()
