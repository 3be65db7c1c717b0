"""Zones and elevation in the formats of maps, and routes for ground stations. Only local files are opened."""
