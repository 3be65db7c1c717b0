"""Each public class and function has an example in its docstring, and the example prints what it says."""

import doctest
import inspect
import shutil

import jax.numpy as jnp
import numpy as np
import pytest

import jtabu
from tests.conftest import ROOT

MODULES = [jtabu, *(each for name in dir(jtabu) if inspect.ismodule(each := getattr(jtabu, name)))]
PUBLIC = [
    pytest.param(module, name, id=f"{module.__name__}.{name}")
    for module in MODULES
    for name in (dir(jtabu) if module is jtabu else module.__all__)
    if not inspect.ismodule(getattr(module, name))
]


@pytest.mark.parametrize(("module", "name"), PUBLIC)
def test_the_example_holds(module, name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "problems", tmp_path / "problems")
    monkeypatch.chdir(tmp_path)
    names = {"jtabu": jtabu, "np": np, "jnp": jnp}  # the manual's imports
    example = doctest.DocTestParser().get_doctest(getattr(module, name).__doc__, names, name, None, None)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    assert attempted
    assert not failed
