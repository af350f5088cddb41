"""The passes of budget-set regression: survey the sample, sum the cross-products, sum the scores."""
