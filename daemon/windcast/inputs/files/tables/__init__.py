"""Files of any format as tables of text."""
