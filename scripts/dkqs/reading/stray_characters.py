"""Characters that an editor or a web page leaves in JSON and YAML, and that a parser does not name."""

import re
import unicodedata

ODD_SPACE = "[\u00a0\u1680\u2000-\u200d\u202f\u205f\u2060\u3000]"
QUOTED = re.compile(r'"(?:[^"\\]|\\.)*"')
# In YAML such a space is a letter, so it is no error, but joins a key or a value.
ODD_SPACE_IN_LAYOUT = re.compile(rf"^(?:[ \t-]*|[ -]*\w+: *)({ODD_SPACE})(?!\s*(#|$))")


def _named(space: str) -> str:
    name = unicodedata.name(space).lower()
    article = "an" if name[0] in "aeiou" else "a"
    return f"it has {article} {name} (U+{ord(space):04X}); write a plain space"


def _in_either(bare: str) -> str:
    if space := re.search(ODD_SPACE, bare):
        return _named(space[0])
    if re.search("[“”‘’]", bare):
        return 'it has curly quotes; write plain ones, as in "L"'
    return ""


def cause_in_json(line: str) -> str:
    """Name the stray character behind an error in this line of JSON; empty if none is known."""
    bare = QUOTED.sub("", line)
    if comment := re.search(r"//|/\*|#", bare):
        return f"JSON allows no comments, so delete the one that starts with {comment[0]}"
    if any("\t" in text for text in QUOTED.findall(line)):
        return "it has a tab between quotes; write \\t or a space"
    return _in_either(bare)


def cause_in_yaml(line: str) -> str:
    """Name the stray character behind an error in this line of YAML; empty if none is known."""
    bare = QUOTED.sub("", line).partition("#")[0]
    if "\t" in bare:
        return "it has a tab, and YAML indents only with spaces"
    if comment := re.match(r"\s*(//|/\*|;|%)", bare):
        return f"a comment starts with # in YAML, and not with {comment[1]}"
    return _in_either(bare)


def odd_space_in_yaml(text: str) -> tuple[int, str] | None:
    """The line and the cause, if such a space indents a line or follows a key."""
    for number, line in enumerate(text.split("\n"), 1):
        if space := ODD_SPACE_IN_LAYOUT.match(line):
            return number, _named(space[1])
    return None
