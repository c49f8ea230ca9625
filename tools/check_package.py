"""Install jaxswap into empty environments outside the checkout, and run its demo in each.

    python tools/check_package.py [wheel] [git] [floors]

`git` installs the last commit. `floors` installs the wheel beside the oldest release that
pyproject.toml allows of each dependency.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WAYS = ("wheel", "git", "floors")
SHIPPED = (
    "jaxswap/py.typed",
    "jaxswap/data/eur/market.toml",
    "jaxswap/data/eur/history/2024-02-21.toml",
)


def run(*command: str | Path, folder: Path) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)


def floors() -> list[str]:
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    return [need.replace(">=", "==") for need in needs]


def wheel(pip: Path, folder: Path) -> Path:
    run(pip, "wheel", "--quiet", "--no-deps", ROOT, folder=folder)
    (built,) = folder.glob("jaxswap-*.whl")
    with zipfile.ZipFile(built) as archive:
        if missing := set(SHIPPED) - set(archive.namelist()):
            sys.exit(f"the wheel lacks {', '.join(sorted(missing))}")
    return built


def check(way: str, folder: Path) -> None:
    venv.create(folder / "env", with_pip=True)
    pip, command = (folder / "env" / "bin" / name for name in ("pip", "jaxswap"))
    source = f"git+{ROOT.as_uri()}" if way == "git" else wheel(pip, folder)
    run(pip, "install", "--quiet", source, *(floors() if way == "floors" else ()), folder=folder)
    if "Vega" not in run(command, "demo", folder=folder) or not any(folder.glob("*.html")):
        sys.exit(f"{way}: the demo did not reach its end")
    print(f"{way}: installed, and the demo ran", flush=True)


if __name__ == "__main__":
    for way in sys.argv[1:] or WAYS:
        if way not in WAYS:
            sys.exit(f"{way!r} is not one of {', '.join(WAYS)}")
        with tempfile.TemporaryDirectory() as name:
            check(way, Path(name))
