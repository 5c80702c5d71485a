"""`twinopt explore`: a page on which events are dragged, and paths and ages follow."""
