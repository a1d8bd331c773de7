"""Fits docstrings, which are written for `help()`, to the API reference."""

import re
from typing import Any

import griffe

DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
PAGE = re.compile(r"docs/(\w+/(\w+)\.md)")
# Users are handed these, and do not construct them.
HANDED = ("Band", "Distribution", "Prediction", "IdrFit", "Subscription", "AsyncSubscription")


class ForTheSite(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = DOCTEST.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
            obj.docstring.value = PAGE.sub(r"[\2](../../\1)", text)

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        if cls.name in (*HANDED, "_BaseSubscription"):
            cls.members.pop("__init__", None)
