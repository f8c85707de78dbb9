"""The programs that a step starts in its turn: through `sh -c`, or through a launcher such as `mpirun`."""

import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from string import Template

from bbuq.errors import BbuqError
from bbuq_adapters.executable.settings import program_name, with_slashes

SHELLS = r"(ba|z|da|k)?sh"
_LAUNCHERS = {
    *("mpirun", "mpiexec", "srun", "aprun", "jsrun", "ibrun"),
    *("env", "exec", "command", "time", "timeout", "call", "start", "nice", "nohup", "stdbuf"),
    *("taskset", "numactl", "xvfb-run", "wine", "runApplication", "runParallel"),
}
"""One of their arguments is the program."""
_KEYWORDS = {"if", "then", "else", "elif", "while", "until", "do", "!", "{", "}", "fi", "done", "esac"}
_EVERYDAY = {
    *("cd", "echo", "printf", "test", "[", "[[", "true", "false", ":"),
    *("set", "export", "unset", "exit", "wait"),
    *("source", ".", "module", "ulimit", "umask", "trap", "kill", "read", "for", "case", "eval", "shift"),
    *("cat", "cp", "mv", "rm", "ln", "mkdir", "touch", "chmod", "ls", "sleep", "head", "tail", "tee", "cut"),
    *("grep", "sed", "sort", "tr", "wc", "seq", "tar", "gzip", "gunzip", "find", "date", "pwd"),
    *("copy", "move", "del", "ren", "type", "md", "rem", "pushd", "popd"),
}
"""The shell's own words, and the system's utilities. Their upgrades change no result."""
_ASSIGNMENT = re.compile(r"(\w+)=(.*)", re.DOTALL)
_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"|#[^\n]*\n|(['"])(?s:.*)""")
"""An escape, a quotation or a comment. The group is a quotation mark that is never closed."""


def shell_text(words: Sequence[str]) -> int | None:
    """Which word is the text that a shell is told to run, as in `bash -lc TEXT`."""
    if re.fullmatch(SHELLS, program_name(words[0])):
        places = (at for at, word in enumerate(words[:-1], 1) if re.fullmatch(r"-[a-z]*c[a-z]*", word))
        return next(places, None)
    if _is_cmd(words) and words[2:] and words[-2].lower() == "/c":
        return len(words) - 1
    return None


def _is_cmd(words: Sequence[str]) -> bool:
    return program_name(words[0]).lower() == "cmd"


def quoting(words: Sequence[str]) -> Callable[[str, str], str]:
    """The function that quotes a label in the text of this shell."""
    return _plain_for_cmd if _is_cmd(words) else quoted_after


def _plain_for_cmd(before: str, text: str) -> str:
    if re.search(r'[&|<>^%!"()\n]', text):
        raise BbuqError(f"cmd.exe would read the label {text!r:.60} as a command. Pass it in a template.")
    return text


def launched(words: Sequence[str], variables: Mapping[str, str]) -> Iterator[tuple[str, str, bool]]:
    """Each word that may name a program, the PATH that it is looked for on, and whether it surely does."""
    if (at := shell_text(words)) is not None:
        known = dict(variables)
        for command in commands(with_slashes(words[at]) if _is_cmd(words) else words[at]):
            expanded = [Template(word).safe_substitute(known) for word in command if word not in _KEYWORDS]
            while expanded and (expanded[0] == "export" or _ASSIGNMENT.fullmatch(expanded[0])):
                known.update(_ASSIGNMENT.findall(expanded.pop(0)))
            if expanded and expanded[0] not in _EVERYDAY:
                yield expanded[0], known.get("PATH", ""), expanded[0] not in _LAUNCHERS
                yield from launched(expanded, known)
    elif program_name(words[0]) in _LAUNCHERS:
        for at, word in enumerate(words[1:], 1):
            if word not in _EVERYDAY and not word.startswith("-"):
                yield word, variables.get("PATH", ""), False
                if shell_text(words[at:]):
                    yield from launched(words[at:], variables)
                    return


def quoted_after(before: str, text: str) -> str:
    """`text` as a shell takes it literally after `before`, which may have left a quotation mark open."""
    if (quoted := shlex.quote(text)) == text:
        return text
    outside = _QUOTED.sub(lambda match: match[1] or "", before)
    opened = outside[-1] if outside.endswith(("'", '"')) else ""
    return opened + quoted + opened


def commands(text: str) -> Iterator[list[str]]:
    """The simple commands of shell text, without their redirections."""
    separated = text.replace("\\\n", "").replace("\n", "\n;").replace("`", ";")
    lexer = shlex.shlex(separated, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    words: list[str] = []
    with suppress(ValueError):  # The shell itself will name a quotation mark that is not closed.
        for token in lexer:
            if token and not token.strip("<>&") and token.strip("&"):
                words = words[:-1] if words and words[-1].isdigit() else words
                next(lexer, None)
            elif token and not token.strip("();<>|&"):
                yield words
                words = []
            else:
                words.append(token)
    yield words
