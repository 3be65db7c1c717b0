"""What `jtabu list` shows."""

import inspect
from collections.abc import Callable

from jtabu.cli.parsing import CATALOGUE, READERS
from jtabu.cli.tables import print_table
from jtabu.solvers.registry import SOLVERS


def show_listing() -> None:
    problems = ([name, _options(make), _summary(make)] for name, make in CATALOGUE.items())
    print_table(["problem", "options", ""], problems)
    print(f"\nA problem can also be a file: {', '.join(READERS)}\n")
    rows = ([name, f"{_summary(type(each))}\nsettings: {', '.join(each.settings)}"] for name, each in SOLVERS.items())
    print_table(["solver", ""], rows)


def _summary(documented: object) -> str:
    return (inspect.getdoc(documented) or "").partition("\n")[0]


def _options(make: Callable[..., object]) -> str:
    def spelt(name: str, default: object) -> str:
        value = default if isinstance(default, int | float | str) else "..."
        return f"--{name} {value}" if name in ("n", "case", "variant") else f"--with {name}={value}"

    return "\n".join(spelt(name, parameter.default) for name, parameter in inspect.signature(make).parameters.items())
