"""Draw the figures of iv.md from its own examples: python -m docs.draw_iv"""

import re
from contextlib import chdir
from pathlib import Path
from shutil import copytree
from tempfile import TemporaryDirectory

DOCS = Path(__file__).resolve().parent
FIGURES = {"weber": "iv", "slow": "iv-response"}


def main():
    names = {}
    with TemporaryDirectory() as folder, chdir(folder):
        copytree(DOCS.parent / "sample_data", "sample_data")
        for block in re.findall(r"^```python\n(.*?)^```", (DOCS / "iv.md").read_text(encoding="utf-8"), re.M | re.S):
            exec(block, names)
    for name, file in FIGURES.items():
        names[name].plot().savefig(DOCS / "figures" / f"{file}.png", dpi=90)


if __name__ == "__main__":
    main()
