import os
import subprocess
import sys
from pathlib import Path

import pytest
from browsers import CHROMIUM, ROOT, SITE, chromium


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("no Chromium: install it, or give its path in the variable CHROMIUM")
    with chromium() as running:
        yield running


@pytest.fixture(scope="session")
def site():
    """The rendered book, built again unless it is newer than all that goes into it."""
    sources = [*ROOT.glob("_*.yml"), *ROOT.glob("book/**/*.*"), *ROOT.glob("lib/**/*.*")]
    newest = max(f.stat().st_mtime for f in sources if "cache" not in f.parent.name and f.is_file())
    stamp = SITE.parents[1] / "built"
    if not stamp.exists() or stamp.stat().st_mtime < newest:
        command = ["make", "book", f"BIN={Path(sys.executable).parent}", "READY="]
        built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
        assert built.returncode == 0, built.stdout[-3000:] + built.stderr[-3000:]
    return SITE
