"""What is measured of a segment. Each feature is a column, and an input of rules and forests."""
