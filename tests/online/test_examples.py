import doctest
import inspect
import re
import sys
from pathlib import Path

import pytest

import windcast_online as online

CLASSES = [name for name in online.__all__ if isinstance(getattr(online, name), type)]
MODULES = {sys.modules[getattr(online, name).__module__] for name in CLASSES}
WITH_EXAMPLES = sorted(module.__name__ for module in MODULES if ">>>" in inspect.getsource(module))
DOCS = Path(__file__).parents[2] / "docs"
MANUAL = (DOCS / "library.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_docstrings_examples_hold(module):
    results = doctest.testmod(sys.modules[module])
    assert results.attempted
    assert not results.failed


@pytest.mark.parametrize("example", re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL), ids=len)
def test_the_manuals_examples_run(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    assert re.search(r"\d\.\d", capsys.readouterr().out)


def test_the_manual_names_every_public_name():
    assert [name for name in online.__all__ if f"`{name}`" not in MANUAL] == []
