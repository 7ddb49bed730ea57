"""What users look at: plots, the widget and the comparison report."""
