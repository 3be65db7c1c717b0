"""Reading and writing XML."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

import numpy as np

from jtabu.base.markup import one_line
from jtabu.files.text import fault


def parse_xml(path: Path, text: str) -> tuple[Element, dict[Element, int]]:
    """The root, with tags that have lost their prefixes, and each element's line. Entities cannot be declared."""
    parser, builder, lines = expat.ParserCreate(), ElementTree.TreeBuilder(), {}
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))

    def start(tag: str, attributes: dict[str, str]) -> None:
        lines[builder.start(tag.rpartition(":")[2], attributes)] = skipped + parser.CurrentLineNumber

    def doctype(_name: str, system: str | None, public: str | None, has_subset: bool) -> None:
        if system or public or has_subset:
            cause = "its DOCTYPE declares entities or names an external file, and neither is read; remove it"
            raise fault(path, skipped + parser.CurrentLineNumber, cause)

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, doctype
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        raise fault(path, skipped + error.lineno, f"this is not valid XML ({expat.ErrorString(error.code)})") from None
    return builder.close(), lines


def add(parent: Element, tag: str, text: str | None = None, **attributes: str) -> Element:
    child = ElementTree.SubElement(parent, tag, attributes)
    child.text = text and one_line(text)
    return child


def decimal(number: float) -> str:
    """With every digit and no exponent, which XML Schema's decimals cannot have."""
    return np.format_float_positional(number, trim="-")


def as_xml(root: Element) -> str:
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'
