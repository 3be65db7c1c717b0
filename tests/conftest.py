import os
import re
from importlib.metadata import version
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

USERS_ENVIRONMENT = {"JTABU_CACHE": "0"} | {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
OPTIMISED = bool(os.environ.get("JTABU_OPTIMISE"))

# Compiling is most of the tests' time, so they ask XLA for its quickest code. JTABU_OPTIMISE=1 tests with its defaults.
if not OPTIMISED:
    flags = [*os.environ.get("XLA_FLAGS", "").split(), "--xla_backend_optimization_level=0"]
    if version("jaxlib").startswith("0.10."):  # later versions abort on this flag
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ["XLA_FLAGS"] = " ".join(flags)
os.environ.setdefault("JTABU_CACHE", "0")  # tests patch jtabu, and must not write in the user's home

SLOW = ("cpu/*", "extend/*", "test_docs.py", "test_docstrings.py", "test_readme_job.py", "systems/test_nonmonotone.py")
SLOW += tuple(f"conformance/test_{name}.py" for name in ("accelerators", "systems", "front_solvers", "covering"))
SLOW += ("release/test_stored.py", "covering/test_proofs.py", "cli/test_*_view*.py", "cli/test_certificates.py")
SLOW += ("batch/test_remote.py", "compiling/test_cache.py", "functions/test_processes.py", "functions/test_shared_*")
SLOW += ("conformance/test_polytope_solvers.py", "polytope/test_pivoting.py", "problems/test_contacts.py")
SLOW += ("search/test_roots.py", "basin/test_linear_constraints.py", "problems/aircraft/*")
EXHAUSTIVE = re.compile("|".join(re.findall(r"^[^#\n].*", (ROOT / "tests/exhaustive.txt").read_text(), re.MULTILINE)))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "cpu" or item.path.match("conformance/test_systems.py"):
            item.add_marker("optimised")
        is_slow_case = item.path.parent.name == "conformance" and "float32" in item.name
        if EXHAUSTIVE.search(item.nodeid):
            item.add_marker("exhaustive")
        elif is_slow_case or any(item.path.match(pattern) for pattern in SLOW):
            item.add_marker("slow")


@pytest.fixture
def command(capsys):
    """Run a command line in this process; returns its exit status, standard output and standard error."""
    from jtabu.cli.app import run_command

    def run(*arguments):
        capsys.readouterr()
        status = run_command([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
