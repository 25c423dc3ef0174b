"""Check that fwask installs from wheels on each platform and Python, with Ray wherever it exists.

It needs uv, and asks the package index that uv is set up to use. Nothing is installed.
"""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

PYTHONS = ["3.11", "3.12", "3.13", "3.14", "3.15"]
PLATFORMS = {
    "Linux x86_64": "x86_64-manylinux_2_28",
    "Linux aarch64": "aarch64-manylinux_2_28",
    "macOS Intel": "x86_64-apple-darwin",
    "macOS arm64": "aarch64-apple-darwin",
    "Windows x86_64": "x86_64-pc-windows-msvc",
}


def resolve(requirements: list[str], python: str, platform: str) -> dict[str, str]:
    """Return the version that each package gets; raise LookupError if wheels are missing."""
    words = [sys.executable, "-m", "uv", "pip", "compile", "-", "--only-binary=:all:"]
    words += [f"--python-version={python}", f"--python-platform={platform}"]
    run = subprocess.run(words, input="\n".join(requirements), capture_output=True, text=True)
    if run.returncode and "No solution found" not in run.stderr:
        sys.exit(run.stderr)
    if run.returncode:
        raise LookupError(run.stderr)
    return dict(re.findall(r"^(\S+)==(\S+)", run.stdout, re.MULTILINE))


def check(requirements: list[str], python: str, platform: str) -> str:
    """Return the cell of the table for one Python and platform. A fault begins with FAILS."""
    try:
        versions = resolve(requirements, python, platform)
    except LookupError as error:
        print(f"Python {python} on {platform}: {error}", file=sys.stderr)
        return "FAILS: no wheel"
    if "ray" in versions:
        return f"Ray {versions['ray']}"
    ray = next(it for it in requirements if re.match(r"ray\b", it)).partition(";")[0]
    try:
        resolve([*requirements, ray], python, platform)
    except LookupError:
        return "without Ray"
    return "FAILS: Ray left out"


def main() -> bool:
    """Print the table, and return whether it has a fault."""
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
    requirements = project["project"]["dependencies"]
    rows = [["Python", *PYTHONS]]
    for name, platform in PLATFORMS.items():
        rows.append([name, *(check(requirements, python, platform) for python in PYTHONS)])
    for row in rows:
        print("".join(cell.ljust(21) for cell in row).rstrip())
    return any(cell.startswith("FAILS") for row in rows for cell in row)


if __name__ == "__main__":
    sys.exit(main())
