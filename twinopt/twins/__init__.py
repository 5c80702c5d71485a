"""A module for each kind of twin; each turns a trip into outcomes with worldlines."""
