"""Holds each site under the peak that is worth paying for."""
