"""Rig files, scans, supervision, metrics and the command line."""
