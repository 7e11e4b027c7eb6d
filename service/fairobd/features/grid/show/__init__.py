"""How the grid's peaks are shown."""
