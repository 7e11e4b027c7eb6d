"""Charges on a site's power in the few hours of the year in which its grid peaks."""

from fairobd.features.grid.books import GridBookkeeping
from fairobd.features.grid.show.view import GridView


class GridPeaks(GridView, GridBookkeeping):
    pass
