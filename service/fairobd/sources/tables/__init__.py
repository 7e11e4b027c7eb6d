"""Reads tables as people and their tools save them: the cells, the numbers and the times."""
