"""Make the README's picture by running its first block: python docs/images/readme.py"""

import contextlib
import re
import tempfile
from pathlib import Path

from PIL import Image

here = Path(__file__).resolve().parent
readme = (here.parents[1] / "README.md").read_text("utf-8")
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    exec(re.search(r"```python\n(.*?)```", readme, re.S)[1], {})
    image = Image.open("u.png").convert("RGB")
image.thumbnail((450, 450), Image.Resampling.LANCZOS)
image.quantize(256, kmeans=1).save(here / "readme.png", optimize=True)
