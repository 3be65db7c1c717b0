"""Names for the rows of a table, and for the files that belong to them."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Mapping

from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError


def named(role: str, given: Unchecked, name_of: Callable[[Unchecked], str]) -> dict[str, Unchecked]:
    """A dict of names, from one, or from a list or a single entry. A name that repeats gets a number."""
    if isinstance(given, Mapping):
        entries = {str(name): entry for name, entry in given.items()}
        if len(entries) < len(given):
            raise InputError(f"the names of the {role} must differ as text; got {list(given)!r:.80}")
    else:
        entries = {}
        for entry in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
            name = first = name_of(entry)
            count = 1
            while name in entries:
                count += 1
                name = f"{first} ({count})"
            entries[name] = entry
    if not entries:
        raise InputError(f"{role} must hold at least one entry")
    return entries


def file_stem(*names: str) -> str:
    """Safe on every file system, the same in every process, and different for different names."""
    words = (re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "x" for name in names)
    return "_".join([*words, hashlib.sha256(json.dumps(names).encode()).hexdigest()[:8]])
