"""`[[indirect]]`."""

from typing import Annotated, Literal

from pydantic import Field

from eti_panel.options.analysis import AnalysisOptions, Need
from eti_panel.options.base import Seed


class IndirectOptions(AnalysisOptions):
    """Indirect inference: fit a model of income and tax response to twelve statistics of the register."""

    kind = "indirect"
    kind_label = "Indirect inference"
    headlines = ("converged",)

    process: Literal["ar1", "ma1"] = "ar1"
    """The process of the transitory part of potential income."""
    weighting: Literal["optimal", "identity"] = "optimal"
    """How the statistics count in the distance: by the inverse of their covariance, or all alike, as in the paper."""
    noise: Literal["auto", "estimate"] | Annotated[float, Field(ge=0, le=0.5, strict=True)] = "auto"
    """The standard deviation of log income around its optimum, which blurs bunching. A number fixes it, and 0 is the
    paper's model. `"estimate"` fits it. `"auto"` fits it only where that explains the statistics clearly better."""
    distribution: Literal["auto", "normal", "local"] = "auto"
    """`"normal"` trusts log-normal potential income everywhere, as the paper does. `"local"` is the flexible
    model: any smooth distribution around the kinks, with blur, heaping and inert people. `"auto"` is normal unless the
    sample rejects that."""
    seed: Seed = 0
    """Has no effect: the model's statistics are integrated, so nothing is drawn."""

    def needs(self) -> set[Need]:
        return {"register", "tax"}
