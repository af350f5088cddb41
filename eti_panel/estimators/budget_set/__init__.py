"""Budget-set regression. Equation numbers are those of Blomquist, Kumar, Liang and Newey (2022)."""
