"""The charges in a problem over many rounds: each peak is a variable that is paid for."""
