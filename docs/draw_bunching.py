"""Draw the figures of the bunching pages from their own examples: python -m docs.draw_bunching"""

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parent
FIGURES = {"bunching.md": ("top", "bunching.png"), "bunching-windows.md": ("window", "bunching-window.png")}


def main():
    for page, (name, file) in FIGURES.items():
        names = {}
        exec(re.findall(r"^```python\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"), re.M | re.S)[0], names)
        names[name].plot().savefig(DOCS / "figures" / file, dpi=100)


if __name__ == "__main__":
    main()
