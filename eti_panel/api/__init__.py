"""The Python interface. `eti_panel.__all__` lists what is public."""
