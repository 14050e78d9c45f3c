"""Reports as one HTML file. `page`, `theme` and `feeder_map` know nothing of any one study."""
