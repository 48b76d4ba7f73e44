"""Refusing an OpenDSS script that would load compiled code, which the engine has no switch against."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from evaopt.errors import InputError
from evaopt.files.source import read_bytes

_LOADERS = ("usermodel", "shaftmodel", "dynadll")
_SHORTEST_NAME = 3  # OpenDSS takes any start of a name, but `u` may mean `units`
_LIBRARY_STARTS = (b"\x7fELF", b"MZ\x90", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")
_WORD = re.compile(
    r"""(!|//).*|"([^"]*)"?|'([^']*)'?|\(([^)]*)\)?|\[([^\]]*)\]?|\{([^}]*)\}?|(=|(?:(?!//)[^\s,=!])+)"""
)


def screen_script(path: Path) -> None:
    """Look through the script, and through those that it calls."""
    folders, scripts = {Path.cwd()}, [path]
    seen: set[tuple[str, int]] = set()  # a word, and among how many folders it was looked for
    for script in scripts:
        folders.add(script.parent)
        for number, words in _statements(script):
            where, command = f"{script}, line {number}", words[0].lower()
            if command == "var":
                raise InputError(f"{where}: a variable could hide what the script loads. Write its value out.")
            if loader := _named_loader(words):
                raise _loads_code(where, loader)
            for word in words[1:]:
                if (word, len(folders)) not in seen and any(map(_is_library, _places(word, folders, ".dll"))):
                    raise _loads_code(where, word)
                seen.add((word, len(folders)))
                if "redirect".startswith(command) or "compile".startswith(command):
                    found = filter(os.path.isfile, _places(word, folders, ".dss"))
                    scripts.extend(sorted(set(found) - set(scripts)))
                elif command == "cd" or "set".startswith(command):
                    folders |= set(filter(os.path.isdir, _places(word, folders, "")))
            folders |= {each.parent for each in scripts}


def _statements(script: Path) -> Iterator[tuple[int, list[str]]]:
    content = read_bytes(script)
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    for number, line in enumerate(re.split(r"\r\n?|\n", content.decode(encoding, "replace").replace("\0", "")), 1):
        words = ["".join(parts) for comment, *parts in _WORD.findall(line) if not comment]
        if words:
            yield number, words


def _named_loader(words: list[str]) -> str | None:
    for key, sign, value in zip(words, words[1:], words[2:], strict=False):
        name = key.lower().rpartition(".")[2]
        is_loader = len(name) >= _SHORTEST_NAME and any(loader.startswith(name) for loader in _LOADERS)
        if is_loader and sign == "=" and value.lower() not in ("", "none"):
            return f"{key}={value}"
    return None


def _places(word: str, folders: set[Path], suffix: str) -> set[Path]:
    """Wherever OpenDSS might look for a file of this name."""
    names = {name + end for name in (word.strip(), word.strip().replace("\\", "/")) for end in ("", suffix)}
    return {Path(os.path.realpath(path)) for each in folders for name in names if os.path.lexists(path := each / name)}


def _is_library(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4).startswith(_LIBRARY_STARTS)
    return False


def _loads_code(where: str, what: str) -> InputError:
    return InputError(f"{where}: '{what}' would load a program, which a study may not do. Use a built-in model.")
