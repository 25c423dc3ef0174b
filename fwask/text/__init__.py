"""Numbers and tables, as programs print them and spreadsheets save them."""
