"""What builds the book: it runs the chapters, compares their results with the release, and makes the site."""
