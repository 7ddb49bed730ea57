"""Ground that is hidden: masks, dates, and estimating one date's gaps from the others."""
