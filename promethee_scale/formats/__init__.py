"""Finding the input, and each format with its record of how it is read and written. `model.formats` lists them."""
