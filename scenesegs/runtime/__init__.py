"""Where and how jobs run: windows, the executor and its cluster, and the work folder."""
