"""Read tables in the forms that people save them."""
