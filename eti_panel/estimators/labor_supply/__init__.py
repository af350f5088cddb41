"""The job-choice model of labor supply (Thoresen and Vattø, sections 2.1 and 3.3 and appendix B)."""
