"""One module for each family of formats. Each opens a file as a `RawTable`."""
