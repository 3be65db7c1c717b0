"""`make run`, in a process of its own with XLA's settings as users have them."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from tests.conftest import ROOT, USERS_ENVIRONMENT
from tests.plain import polyphase_terms


@pytest.mark.optimised
def test_every_run_ends_at_the_lowest_known_value(tmp_path):
    arguments = re.search(r"^run:.*\n\t\S*jtabu (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1].split()
    environment = USERS_ENVIRONMENT | {"XDG_CACHE_HOME": str(tmp_path), "JTABU_CACHE": "0"}
    command = [sys.executable, "-m", "jtabu", *arguments, "--json"]
    done = subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, check=True)
    runs = json.loads(done.stdout)["runs"]
    assert [f"{run['fun']:.6f}" for run in runs] == ["0.406706"] * 256
    for run in runs:
        assert np.abs(polyphase_terms(np.array(run["x"]))).max() == pytest.approx(run["fun"], abs=1e-12)
