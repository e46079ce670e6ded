"""Return levels by the metastatistical extreme value distribution and its rivals."""
