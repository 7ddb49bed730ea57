"""Learning from samples: training sets, folds, optimisers, and the fitting of each method."""
