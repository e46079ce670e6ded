"""The coupled space-time and intermittent cascade of Kang and Ramírez (2010)."""
