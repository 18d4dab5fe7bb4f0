"""Saturation: candidate trains, their placements, and the search for the most that fit together."""
