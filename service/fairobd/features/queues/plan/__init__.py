"""The queues in a program over many rounds."""
