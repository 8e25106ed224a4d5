"""`marginwire serve`: starts the roles, and watches them."""
