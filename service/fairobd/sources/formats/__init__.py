"""From bytes to an export's named columns: archives, workbooks, text, JSON and XML."""
