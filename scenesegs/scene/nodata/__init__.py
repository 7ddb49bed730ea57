"""Which pixels are missing, whether or not a scene declares it."""
