"""One module for each type of file, and the table that they all become."""
