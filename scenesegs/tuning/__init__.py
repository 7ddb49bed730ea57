"""Learning from samples: fitting memberships, and searching for parameters."""
