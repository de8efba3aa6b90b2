"""The live view: a small server, and the page in `page/` that it feeds."""
