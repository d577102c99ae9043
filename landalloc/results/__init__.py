"""From an answer to its figures. The way in is `summarise.Summariser`; out comes a `summary.Summary`."""
