"""A utility's rules: its calendar, its tariffs, and how it bills the peaks of a site's power."""
