"""The default cascade, in which children depend on their parent's neighbours."""
