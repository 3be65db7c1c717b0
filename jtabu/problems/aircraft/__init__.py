"""Aircraft routing: missions, threats and terrain."""
