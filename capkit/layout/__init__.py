"""From a track diagram to cells, routes and blocking times."""
