"""The tables of a study file as strict, frozen models. Loose input stops here."""
