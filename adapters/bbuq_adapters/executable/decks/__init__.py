"""Writing decks: templates, and number formats."""
