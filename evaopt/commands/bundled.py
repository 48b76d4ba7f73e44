"""`init`: the studies that come with evaopt."""

import os
from pathlib import Path
from typing import overload

from evaopt.errors import InputError, suggest
from evaopt.results.storage.output import PathLike, check_output, replacing
from evaopt.study.load import STUDY_FILE, bundled_studies, load_study


@overload
def init() -> dict[str, str]: ...
@overload
def init(name: str, folder: PathLike | None = None) -> Path: ...
def init(name: str | None = None, folder: PathLike | None = None) -> dict[str, str] | Path:
    """List the bundled studies' titles by name, or copy one out and return the copy's study file.

    The copy goes to `folder`, by default `./NAME`. If any of its files is there already, nothing is written.
    """
    studies = bundled_studies()
    if name is None:
        return {known: load_study(source / STUDY_FILE).name for known, source in studies.items()}
    if name not in studies:
        raise InputError(f"There is no bundled study '{name}'. {suggest(name, studies)}")
    source, target = studies[name], Path(name if folder is None else folder)
    copies = {file: target / file.relative_to(source) for file in sorted(source.rglob("*")) if file.is_file()}
    if existing := [str(copy) for copy in copies.values() if os.path.lexists(copy)]:
        raise InputError(f"{', '.join(existing)}: already there, so nothing was written. Choose another folder.")
    for file, copy in copies.items():
        try:
            copy.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{copy.parent}: cannot be made ({error.strerror}). Choose another folder.") from error
        check_output(copy)
        with replacing(copy) as written:
            written.write(file.read_bytes())
    return target / STUDY_FILE
