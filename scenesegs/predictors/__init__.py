"""Small learners on plain arrays, which store as plain arrays: networks and a forest."""
