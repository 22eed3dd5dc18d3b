"""Time stamps as positions on a regular grid, and back.

A stamp is an int64: a whole number as given, or for a date microseconds since 1970 in UTC.
"""
