"""Follow first-estimate.md and draw its figures: python -m docs.draw_tutorial"""

import re
import tempfile
from pathlib import Path

import eti_panel as eti

DOCS = Path(__file__).resolve().parent
PAGE = DOCS / "first-estimate.md"


def follow(folder, more=""):
    """The results of the page's last run, with `more` at the end of its study."""
    first, added = re.findall(r"^```toml\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.S)
    eti.simulate(folder / "delivery", persons=50_000, years=12, seed=1, format="csv")
    (folder / "study.toml").write_text(first + added + more, encoding="utf-8")
    return eti.run(folder / "study.toml", folder / "results")


def main():
    with tempfile.TemporaryDirectory() as folder:
        results = follow(Path(folder))
    for name in ("top_cut", "lagged"):
        results[name].plot().savefig(DOCS / "figures" / f"tutorial-{name}.png", dpi=100)


if __name__ == "__main__":
    main()
