"""SNDlib's networks and models in XML."""

import math
import re
from collections.abc import Callable
from typing import Any
from xml.parsers import expat

from lagrangejax.network.formats import models
from lagrangejax.network.formats.draft import Draft
from lagrangejax.network.formats.text import Source, parse_number, quote
from lagrangejax.network.formats.tokens import header_type
from lagrangejax.network.limits import MAX_NUMBER, MIN_CAPACITY, require_count

# The elements that each may hold, in lower case. Any other is refused, since skipping a misspelt
# one would change the network.
_NETWORK = {
    "": {"network"},
    "network": {"meta", "networkstructure", "demands"},
    "networkstructure": {"nodes", "links"},
    "nodes": {"node"},
    "node": {"coordinates"},
    "coordinates": {"x", "y"},
    "links": {"link"},
    "link": {
        *("source", "target", "preinstalledmodule", "routingcost", "setupcost"),
        "additionalmodules",
    },
    "preinstalledmodule": {"capacity", "cost"},
    "additionalmodules": {"addmodule"},
    "addmodule": {"capacity", "cost"},
    "demands": {"demand"},
    "demand": {
        *("source", "target", "demandvalue", "routingunit", "maxpathlength"),
        "admissiblepaths",
    },
    "admissiblepaths": {"admissiblepath"},
    "admissiblepath": {"linkid"},
}
_MAX_DEPTH = 32
# Markup at the start of a line. Whatever is above it is a title or a comment.
_START = re.compile(
    r"\A\s*<|^[^\S\n]*<(?:\?xml|!|(?:\w+:)?(?:network|model|solution)\b)", re.I | re.M
)
_ROOT = re.compile(r"<!--.*?(?:-->|\Z)|<(?:\w+:)?(\w+)", re.DOTALL)
_CUT_OFF = {
    expat.errors.codes[message]
    for message in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)
}


class _Element:
    __slots__ = ("children", "id", "line", "tag", "text", "written")

    def __init__(self, written: str, line: int) -> None:
        self.written, self.line = written, line
        self.tag = written.rpartition(":")[2].lower()
        self.id = self.text = ""
        self.children: list[_Element] = []


def root_tag(source: Source) -> str | None:
    """The root element's name in lower case, or None if the file is not XML."""
    start = _START.search(source.text, 0, 2**16)
    if start is None or header_type(source):
        return None
    tags = (found[1] for found in _ROOT.finditer(source.text, start.start()) if found[1])
    return next(tags, "").lower()


def recognise(source: Source) -> bool:
    return root_tag(source) in ("network", "")


def parse(source: Source) -> Draft:
    draft = Draft(source)
    readers = {"node": _node, "link": _link, "demand": _demand}
    for tag in readers:  # counting is far quicker than parsing up to the limit
        require_count(source.text.count(f"<{tag} "), f"{tag}s", source.file)

    def close(element: _Element, parents: list[_Element]) -> None:
        if len(parents) > 2 and parents[2].tag == "meta":
            return
        parent = parents[-1]
        if element.tag not in _NETWORK.get(parent.tag, ()):
            cause = f"unknown element {quote(element.written)} in {quote(parent.written)}"
            raise source.error(cause, element.line)
        if element.tag in _NETWORK and element.text.strip():
            cause = f"stray text {quote(element.text.strip())} in {quote(element.written)}"
            raise source.error(cause, element.line)
        if element.tag in readers:
            readers[element.tag](_Entry(source, element), draft)
        else:
            parent.children.append(element)

    _walk(source, close)
    return draft


def parse_model(source: Source) -> dict[str, Any]:
    """The fields of `Model` that an XML model file sets."""
    entries = []

    def close(element: _Element, parents: list[_Element]) -> None:
        if len(parents) > 1:
            entries.append((element.line, element.written.rpartition(":")[2], element.text))

    _walk(source, close)
    if not entries:
        raise source.error("the model is empty")
    return models.settings(source, entries)


def _walk(source: Source, close: Callable[[_Element, list[_Element]], None]) -> None:
    """Call `close` with each finished element and its ancestors, the first of which is a dummy."""
    found = _START.search(source.text)
    start = source.text.index("<", found.start()) if found else 0
    skipped = source.line_at(start) - 1
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    stack = [_Element("", 0)]

    def on_start(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber + skipped
        if len(stack) > _MAX_DEPTH:
            raise source.error("elements are nested too deeply", line)
        element = _Element(tag, line)
        for key, value in attributes.items():
            if key.lower() == "id":
                element.id = value.strip()
            elif key.lower() in _NETWORK.get(element.tag, ()):
                raise source.error(f"{quote(key)} must be an element, not an attribute", line)
        stack.append(element)

    def on_text(text: str) -> None:
        if stack[-1].text or not text.isspace():
            stack[-1].text += text

    def on_doctype(_name: str, system: str | None, _public: str | None, subset: int) -> None:
        if system or subset:
            cause = "a DOCTYPE with declarations is not read, and XML entities are not expanded"
            raise source.error(cause, parser.CurrentLineNumber + skipped)

    parser.StartElementHandler = on_start
    parser.EndElementHandler = lambda _: close(stack.pop(), stack)
    parser.CharacterDataHandler = on_text
    parser.StartDoctypeDeclHandler = on_doctype
    try:
        parser.Parse(source.text[start:].encode(errors="replace"), True)
    except expat.ExpatError as error:
        cause = f"the XML is malformed: {expat.ErrorString(error.code)}"
        if error.code in _CUT_OFF:
            cause = "the XML ends before its elements are closed. Is the file cut off?"
        raise source.error(cause, error.lineno + skipped) from None


class _Entry:
    """A node, link or demand, whose errors name it."""

    def __init__(self, source: Source, element: _Element) -> None:
        if not element.id:
            raise source.error(f"a {element.tag} has no id", element.line)
        self.source, self.element = source, element

    def error(self, cause: str, place: _Element) -> Exception:
        subject = f"{self.element.tag} {quote(self.element.id)}"
        return self.source.error(f"{subject}: {cause}", place.line)

    def optional(self, tag: str, parent: _Element | None = None) -> _Element | None:
        lower, found = tag.lower(), None
        for child in (parent or self.element).children:
            if child.tag == lower:
                if found:
                    raise self.error(f"<{tag}> is repeated", child)
                found = child
        return found

    def required(self, tag: str, parent: _Element | None = None) -> _Element:
        found = self.optional(tag, parent)
        if found is None:
            raise self.error(f"<{tag}> is missing", parent or self.element)
        return found

    def items(self, tag: str) -> list[_Element]:
        found = self.optional(tag)
        return found.children if found else []

    def ends(self) -> tuple[str, str]:
        return self.required("source").text.strip(), self.required("target").text.strip()

    def number(
        self, tag: str, parent: _Element | None = None, default: float | None = None, **rules: Any
    ) -> float:
        if default is not None and self.optional(tag, parent) is None:
            return default
        element = self.required(tag, parent)
        try:
            return parse_number(element.text.strip(), **rules)
        except ValueError as error:
            raise self.error(f"<{tag}> {error}", element) from None


def _node(node: _Entry, draft: Draft) -> None:
    place = node.optional("coordinates")
    axes = "xy" if place and place.children else ""
    coordinates = [node.number(axis, place, least=-MAX_NUMBER) for axis in axes]
    draft.add_node(node.element.line, node.element.id, *coordinates)


def _link(link: _Entry, draft: Draft) -> None:
    installed = link.optional("preInstalledModule")
    draft.add_link(
        link.element.line,
        link.element.id,
        link.ends(),
        installed_capacity=link.number("capacity", installed) if installed else 0.0,
        installed_cost=link.number("cost", installed, default=0.0) if installed else 0.0,
        routing_cost=link.number("routingCost", default=0.0),
        setup_cost=link.number("setupCost", default=0.0),
    )
    for module in link.items("additionalModules"):
        capacity = link.number("capacity", module, unlimited=True)
        draft.add_facility(module.line, capacity, link.number("cost", module))


def _demand(demand: _Entry, draft: Draft) -> None:
    draft.add_demand(
        demand.element.line,
        demand.element.id,
        demand.ends(),
        value=demand.number("demandValue"),
        routing_unit=demand.number("routingUnit", default=1.0, least=MIN_CAPACITY),
        max_path_length=demand.number("maxPathLength", default=math.inf, unlimited=True),
    )
    for path in demand.items("admissiblePaths"):
        if not path.id:
            raise demand.error("a path has no id", path)
        links = [link.text.strip() for link in path.children]
        draft.add_path(path.line, demand.element.id, path.id, links)
