"""`report.html`, and a result as a notebook shows it."""
