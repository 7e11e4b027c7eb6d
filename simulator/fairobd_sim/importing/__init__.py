"""`fairobd import`: one general reader, from an export to a column of a trace."""
