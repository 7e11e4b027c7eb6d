"""The peaks that the rows have reached, for the controller to steer by."""
