"""A folder for each protocol, with its site keys, its codec and its link. The modules here are common to all links."""
