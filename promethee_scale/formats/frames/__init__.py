"""Tables of other Python libraries."""
