"""Writes the services' folders, and reads their log back."""
