"""Draw the figure of the page on indirect inference from its own example: python -m docs.draw_indirect"""

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parent


def main():
    names = {}
    exec(
        re.findall(r"^```python\n(.*?)^```", (DOCS / "indirect.md").read_text(encoding="utf-8"), re.M | re.S)[0], names
    )
    names["flexible"].plot().savefig(DOCS / "figures" / "indirect.png", dpi=100)


if __name__ == "__main__":
    main()
