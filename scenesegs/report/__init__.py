"""What people look at: progress, plots and the report that compares methods."""
