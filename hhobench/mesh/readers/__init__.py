"""One module a file format. Each turns a file into `Elements`, and names the line of what it cannot read."""
