"""Graphs and the catalog shown to people and to editors: reference entries, and a JSON Schema."""
