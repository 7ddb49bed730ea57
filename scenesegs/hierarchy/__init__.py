"""The learned merge hierarchy of the default method: its components, relief, cost and levels."""
