"""Home Assistant's intents and sentence templates, as a grammar."""
