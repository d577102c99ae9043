"""From a summary and its map to files and the terminal. The way in is `write.Writer`."""
