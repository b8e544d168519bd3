"""The classes that docs/extending.md defines. Each stands on one line of its contract test."""

import ast
import re
from pathlib import Path

PAGE = (Path(__file__).parents[1] / "docs" / "extending.md").read_text()
CODE = ast.parse("".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)))
CODE.body = [x for x in CODE.body if isinstance(x, ast.ClassDef | ast.Import | ast.ImportFrom)]
exec(compile(CODE, "extending.md", "exec"))
