"""Fits docstrings, which are written for `help()`, to the API reference."""

import re
from typing import Any

import griffe

DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
PAGE = re.compile(r"docs/(\w+/(\w+)\.md)")
# The river estimators follow river's style. Griffe's parser for it would give all the parameters
# that share an entry the first one's type and default.
HEADING = re.compile(r"^(\w+)\n-{3,}$", re.MULTILINE)
ENTRY = re.compile(r"^(\w+(?:, \w+)*)\n {3}(?= \S)", re.MULTILINE)
# Users are handed these, and do not construct them.
HANDED = ("Band", "Distribution", "Prediction", "IdrFit", "_BaseSubscription")


class ForTheSite(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if not obj.docstring:
            return
        text = PAGE.sub(r"[\2](../../\1)", obj.docstring.value)
        if HEADING.search(text):
            text = ENTRY.sub(r"- **`\1`** -", HEADING.sub(r"**\1:**\n", text))
        obj.docstring.value = DOCTEST.sub(r"```pycon\n\g<0>\n```", text)

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        if cls.name in HANDED:
            cls.members.pop("__init__", None)
        # A field with no docstring would get a heading, and nothing to say under it.
        for name, member in list(cls.members.items()):
            is_field = not member.is_alias and "instance-attribute" in member.labels
            if is_field and not member.docstring:
                del cls.members[name]
