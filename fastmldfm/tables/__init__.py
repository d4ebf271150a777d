"""Users' files and frames, to a panel."""
