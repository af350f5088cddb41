"""One module for each kind of analysis: it joins a reduction to its estimator."""
