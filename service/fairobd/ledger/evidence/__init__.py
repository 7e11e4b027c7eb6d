"""What meters and load readings show: their coverage, each site's slope, and obedience."""
