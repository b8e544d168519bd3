import ast
import collections
import inspect

from pbigamp_dist import tuning


def test_no_constant_hides_another_of_its_name():
    statements = [x for x in ast.parse(inspect.getsource(tuning)).body if isinstance(x, ast.Assign)]
    names = [x.id for y in statements for x in ast.walk(y.targets[0]) if isinstance(x, ast.Name)]
    assert [name for name, count in collections.Counter(names).items() if count > 1] == []
