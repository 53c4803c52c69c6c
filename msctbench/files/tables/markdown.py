"""Keeps users' text from being read as Markdown."""

import re


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*\[\]|<>&~$]|(?<!\w)_|_(?!\w))", r"\\\1", text)
