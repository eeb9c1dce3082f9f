"""The fitted technology: isoquant shapes, the curve along rays, and the surface that joins them."""
