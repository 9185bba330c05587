"""Tables that people type: delimited text and workbooks."""
