"""The errors that the command line reports in one line. Importing them does not load JAX."""


class InputError(ValueError):
    """Something that the user passed cannot be used. The message names the cause and the remedy."""


class InputTypeError(InputError, TypeError):
    """An `InputError` about a keyword or a type, which Python itself reports as `TypeError`."""


class WrongValueError(RuntimeError):
    """A search reported a value that the function does not have."""


def see(section: str) -> str:
    """The end of a message whose remedy the manual explains."""
    return f"(see docs/troubleshooting.md#{section})"


def needs_extra(name: str) -> str:
    return f"needs the {name} extra: pip install '.[{name}]' in jtabu's clone"
