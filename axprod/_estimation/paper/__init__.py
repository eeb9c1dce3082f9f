"""The algorithms of Yagi, Chen, Johnson and Morita."""
