"""The lines of a batch file for cmd.exe. They are only text, so any system can test them."""

import re

_BUILT_IN = (
    "assoc|break|call|cd|chdir|cls|color|copy|date|del|dir|echo|endlocal|erase|exit|for|ftype|goto|if|md|mkdir"
    "|mklink|move|path|pause|popd|prompt|pushd|rd|ren|rename|rmdir|set|setlocal|shift|start|time|title|type"
    "|ver|verify|vol"
)
"""cmd.exe's own commands. After `call`, some fail, and the rest have their % and ^ read a second time."""
_QUOTED = r'"[^"]*"?|\^.'
_WORD = rf'(?:{_QUOTED}|[^\s"&|<>()=])++'
_CONDITION = (
    rf"(?:exist|defined|errorlevel)\s+{_WORD}|{_WORD}\s*(?:==|\s(?:equ|neq|lss|leq|gtr|geq)\s)\s*{_WORD}"
)
_LEAD = rf"(?:[\s@()&|]|else\b|if\s+(?:/i\s+)?(?:not\s+)?(?:{_CONDITION})|for\s.*?\)\s*do\b)*+"
"""This stands between the end of one command and the name of the next."""
_COMMAND = re.compile(
    rf"(?P<lead>{_LEAD})(?:(?:rem\b(?![-.])|:).*|(?P<command>(?:{_QUOTED}|[<>]&|(?!\)\s*else\b)[^&|])*))",
    re.I,
)
_NO_BATCH_FILE = re.compile(
    rf"(?:{_BUILT_IN})(?:$|[\s/\\:=()<>]|\.(?!bat|cmd))"
    r"|\d?[<>]|[a-z]:\s*$"  # A redirection, or a change of drive.
    r'|(?:"[^"]*|[^\s"]*)\.(?:exe|com)(?:$|["\s])',
    re.I,
)


def setup_lines(text: str) -> list[str]:
    """Lines that run those of `text`, stop at the first that fails, and otherwise go on to what follows."""
    lines = ["@echo off", "chcp 65001 >nul"]
    for line in filter(str.strip, re.sub(r"\^\r?\n", "", text).splitlines()):
        lines.append(_COMMAND.sub(_called, line))
        if not line.rstrip().endswith("("):
            lines.append("if errorlevel 1 exit /b %errorlevel%")
    return lines


def _called(match: re.Match[str]) -> str:
    """A batch file never comes back without `call`, and a bare name such as `conda` may be that of one."""
    command = match["command"]
    return f"{match['lead']}call {command}" if command and not _NO_BATCH_FILE.match(command) else match[0]
