"""Writing decks: templates, the expressions between their markers, and number formats."""
