"""A run as one page of HTML, with nothing to fetch.

Python writes the words, and the plots and the trials as data. The scripts ``page.*.js`` give
those to Plotly and to the table.
"""

from fwask.report.page import SIGN, render

__all__ = ["SIGN", "render"]
