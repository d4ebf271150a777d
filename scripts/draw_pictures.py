"""Draw the manual's pictures again, by running the code on the pages that show them."""

import contextlib
import io
import re
import shutil
import tempfile
import warnings
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent.parent / "docs"


def draw(page: Path) -> None:
    """Keep each picture that the page's code saves and its text shows, in few colours."""
    text = page.read_text("utf-8")
    if not (shown := re.findall(r"\(pictures/(\S+\.png)\)", text)):
        return
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        with contextlib.redirect_stdout(io.StringIO()):
            exec("".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
        for name in shown:
            Image.open(name).convert("RGB").quantize(128).save(name, optimize=True)
            shutil.copy(name, DOCS / "pictures")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for path in sorted(DOCS.glob("*.md")):
        draw(path)
