"""Draw the figures of the pages on budget sets and labor supply: `python -m docs.structural_figures`."""

import re
from contextlib import chdir
from pathlib import Path

from examples import mroz

DOCS = Path(__file__).resolve().parent


def main():
    names = {}
    with chdir(DOCS.parent):
        for block in re.findall(r"```python\n(.*?)```", (DOCS / "budget-set.md").read_text(encoding="utf-8"), re.S):
            exec(block, names)
    names["searched"][0].plot().savefig(DOCS / "figures" / "budget-set.png", dpi=100)
    mroz.estimate()[0].plot().savefig(DOCS / "figures" / "labor-supply.png", dpi=100)


if __name__ == "__main__":
    main()
