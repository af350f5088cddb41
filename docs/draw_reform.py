"""Draw the figures of reform.md from its own examples: python -m docs.draw_reform"""

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parent
FIGURES = {"study": "reform-event-study", "trends": "reform-trends", "sections": "reform-cross-sections"}


def main():
    names = {}
    for block in re.findall(r"^```python\n(.*?)^```", (DOCS / "reform.md").read_text(encoding="utf-8"), re.M | re.S):
        exec(block, names)
    for name, file in FIGURES.items():
        names[name].plot().savefig(DOCS / "figures" / f"{file}.png", dpi=100)


if __name__ == "__main__":
    main()
