"""Executing the chapters, and making the site and the PDF from them."""
