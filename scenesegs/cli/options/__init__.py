"""Options that several commands share, by topic, and opening what they name."""
