"""Writing an export or a report where there may already be a file of the user's."""

import contextlib
import csv
import io
import itertools
import os
import shutil
import warnings
from pathlib import Path

from fwask._sharing import when_free
from fwask.cli.reconciling import plan
from fwask.cli.reconciling_cases import plan_cases
from fwask.cli.streams import command_line
from fwask.cli.study import Study
from fwask.record.history import History
from fwask.report import SIGN
from fwask.sheets.importing import read_rows
from fwask.text.files import read_text


def make_way(output: Path, text: str, study: Study, history: History) -> None:
    """Check that the table ``text`` may be written to ``output``, and back up what is there.

    Results that were typed into the old file, and not yet imported, raise ValueError. An earlier
    export needs no backup.
    """
    _spare(output, [study.path, study.journal])
    if not output.parent.is_dir() or output.is_dir():
        raise ValueError(f"{output} is not a file in an existing folder")
    if not _has_content(output):
        return
    if os.name == "nt":  # Excel lets others read its file, and not replace it.
        when_free(output, lambda: output.open("r+b").close())
    unknown = 0
    with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
        if _is_earlier_export(old := read_text(output), text):
            return
        found = read_rows(old, study.space, study.goals, None, study.output_names)
        steps = (plan_cases if history.goals.cases else plan)(history, found, replace=False)
        unknown = sum(it.verb in ("added", "matched") and bool(it.outcome) for it in steps)
    if unknown:
        raise ValueError(
            f"{output} has {unknown} results that the study lacks, and is not overwritten; "
            "write to another file, or take them in with: "
            + command_line("import", study.path, output)
        )
    _back_up(output)


def save_table(output: Path, text: str) -> None:
    """Write CSV text as UTF-8 with a byte-order mark, which spreadsheets recognize."""
    write_whole(output, text.encode("utf-8-sig", "replace"))


def save_report(output: Path, page: str, sources: list[Path]) -> None:
    """Write a report, backing up a file that is no earlier report; refuse the ``sources``."""
    _spare(output, sources)
    if _has_content(output):
        with when_free(output, lambda: output.open("rb")) as file:
            earlier = SIGN.encode() in file.read(4096)
        if not earlier:
            _back_up(output)
    write_whole(output, page.encode("utf-8", "replace"))


def write_whole(output: Path, data: bytes) -> None:
    """Write a file so that it is whole or as it was, even on a full disk or while it is read."""
    if output.exists() and not output.is_file():  # It may be a pipe.
        output.write_bytes(data)
        return
    draft = output.resolve().with_name(f".fwask-{os.getpid()}{output.suffix}")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())  # A network disk says only now that it is full.
        if output.exists():
            shutil.copymode(output, draft)
        when_free(output, lambda: draft.replace(output.resolve()))
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(output)) from None
    finally:
        draft.unlink(missing_ok=True)


def _spare(output: Path, sources: list[Path]) -> None:
    for own in sources:
        if output.resolve() == own.resolve() or (
            output.exists() and own.exists() and output.samefile(own)
        ):
            raise ValueError(f"{output} is the study or its journal, and is not to be overwritten")


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _is_earlier_export(old: str, new: str) -> bool:
    """Return whether every cell that the old text fills is in the new, or says only "pending"."""
    csv.field_size_limit(max(len(old), len(new), csv.field_size_limit()))
    try:
        before, after = (list(csv.reader(io.StringIO(text, newline=""))) for text in (old, new))
    except csv.Error:
        return False
    cells = [dict(zip(after[0], row, strict=True)) for row in after]
    return len(before) <= len(after) and all(
        cell in ("", "pending", now.get(name))
        for row, now in zip(before, cells, strict=False)
        for name, cell in itertools.zip_longest(before[0], row, fillvalue="")
    )


def _back_up(path: Path) -> None:
    names = (path.with_name(f"{path.stem}.{n}.bak{path.suffix}") for n in itertools.count(1))
    backup = next(name for name in names if not name.exists())
    write_whole(backup, path.read_bytes())
    with contextlib.suppress(OSError):
        shutil.copystat(path, backup)
    warnings.warn(f"what {path} held is kept as {backup}", stacklevel=2)
