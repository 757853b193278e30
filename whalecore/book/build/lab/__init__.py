"""JupyterLab on the chapters' own files, with prose that follows the numbers as the cells are run.

Jupyter cannot show the book's citations, cross-references, computed numbers or conditional sentences. So a chapter
opens with each stretch of prose as a folded cell, whose output is that prose in plain Markdown, and is saved as it was.
"""

PROSE = "%%prose\n"
