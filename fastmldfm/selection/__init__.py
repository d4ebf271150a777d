"""How many factors there are, and on which groups."""
