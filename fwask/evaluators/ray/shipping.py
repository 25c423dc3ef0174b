"""Packing the user's own code for nodes that do not share the driver's disk."""

import io
import logging
import site
import sys
import sysconfig
import zipfile
from pathlib import Path

_LARGEST_CODE = 50 * 2**20

logger = logging.getLogger("fwask")


def own_paths() -> list[str]:
    """Return the entries of ``sys.path`` that are not part of the Python installation."""
    return [str(path) for entry in sys.path if not _is_installed(path := Path(entry).resolve())]


def own_code() -> bytes:
    """Return a zip of the ``.py`` files that a node may lack.

    They are those of fwask, of loaded modules that are not installed, and those beside the main
    script, which an objective may import only when it runs.
    """
    files: dict[str, Path] = {}
    for name, module in list(sys.modules.items()):
        fields = getattr(module, "__dict__", {})
        file = fields.get("__file__")
        if name == "__main__" and file:
            files |= {path.name: path for path in Path(file).parent.glob("*.py")}
        elif "." in name or name.startswith("__"):
            continue
        elif "__path__" in fields:
            for folder in (Path(entry).resolve() for entry in fields["__path__"]):
                if name == "fwask" or not _is_installed(folder):
                    files |= {f"{name}/{p.relative_to(folder)}": p for p in folder.rglob("*.py")}
        elif file and file.endswith(".py") and not _is_installed(Path(file).resolve()):
            files[f"{name}.py"] = Path(file)
    files = {name: path for name, path in files.items() if path.is_file()}
    if sum(path.stat().st_size for path in files.values()) > _LARGEST_CODE:
        logger.warning("your modules exceed 50 MB and are not sent; the nodes must have them")
        files = {name: path for name, path in files.items() if name.startswith("fwask/")}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for name, path in files.items():
            archive.write(path, name)
    return buffer.getvalue()


def _is_installed(path: Path) -> bool:
    roots = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(path.is_relative_to(Path(root).resolve()) for root in roots)
