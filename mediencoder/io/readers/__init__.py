"""One module for each family of formats. `io.formats` registers them."""
