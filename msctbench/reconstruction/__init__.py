"""The way from a user's scan to material maps, and to what can be said of them."""
