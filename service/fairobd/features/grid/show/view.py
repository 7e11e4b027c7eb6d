from fairobd.features.grid.steer.steering import GridSteering


class GridView(GridSteering):
    pass
