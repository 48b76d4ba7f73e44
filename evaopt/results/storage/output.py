"""Writing a file so that an earlier one is replaced only by a whole new one."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from evaopt.errors import EvaoptError, InputError

PathLike = str | os.PathLike[str]


def check_output(out: PathLike, *, inputs: Iterable[object] = ()) -> None:
    """Refuse a path that cannot be written, or that is one of the command's own `inputs`."""
    try:
        target = _target(out)
        if not target.parent.is_dir():
            raise InputError(f"{out}: its folder does not exist. Make the folder, or choose another output path.")
        if target.exists():
            if not target.is_file():
                raise InputError(f"{out}: this is a folder or a device. Give the name of a file to write.")
            if any(isinstance(source, str | os.PathLike) and _target(source) == target for source in inputs):
                raise InputError(f"{out}: this is one of the command's inputs. Choose another output path.")
            if not os.access(target, os.W_OK):
                raise InputError(f"{out}: the file is read-only. Choose another output path.")
        trial = _draft_beside(target)
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Choose another output path.") from error


@contextmanager
def replacing(out: PathLike) -> Iterator[BinaryIO]:
    """A new file that takes the place of `out` once the block has ended well."""
    target = _target(out)
    draft = _draft_beside(target)
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise EvaoptError(f"{out}: writing failed ({error.strerror}). Any earlier file is unchanged.") from error
    finally:
        draft.unlink(missing_ok=True)


def _target(out: PathLike) -> Path:
    # Through a link, so that the link stays one.
    return Path(os.path.realpath(out))


def _draft_beside(target: Path) -> Path:
    # In the same folder, as a rename is atomic only within one file system.
    return target.with_name(f".evaopt-{secrets.token_hex(6)}.tmp")
