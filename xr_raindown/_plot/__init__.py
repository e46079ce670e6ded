"""Pictures of rain and of the methods' results. matplotlib is imported only when one is drawn."""
