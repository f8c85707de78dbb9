"""The one expression language, of decks and of derived outputs: at one point, and at many at once."""
