"""The promise: no community bears more than under the baseline, plus a leeway."""
