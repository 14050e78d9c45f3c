"""Readers for feeders, profiles and the tables that users bring."""
